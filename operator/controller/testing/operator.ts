import { checkChannel } from "../../api/check.ts";
import { conditionEvents } from "../../api/events.ts";
import { desiredStateOf } from "../../specs/desired-state.ts";
import { revisionOf } from "../../specs/pod-template.ts";
import { reconcile } from "../reconcile.ts";

const KEYS = {
  secret: "ROOT",
  generation: 1,
  fingerprint: "PRINT",
  authority: "AUTHORITY",
  gatewayKey: "GATEWAY",
  invitations: { edge: "EDGE", angel: "ANGEL", helper: "HELPER", store: "STORE", portal: "PORTAL" },
};
export const pod = (role, name = role, rest = {}) => ({
  role,
  name,
  node: "node",
  ready: true,
  terminating: false,
  ...rest,
});
export const BASE_PODS = [pod("source"), pod("store"), pod("edge")];

export function channelWith(spec) {
  const metadata = { name: "tv", namespace: "live", uid: "uid-1", generation: 3 };
  const source = { url: "udp://0.0.0.0:5000", bitrate: "2M", upload: "5M", ...spec?.source };
  return checkChannel({
    apiVersion: "halocast.io/v1alpha1",
    kind: "StreamChannel",
    metadata,
    spec: { ...spec, source },
  }).channel;
}

export function playoutWith(changes) {
  return {
    playingMs: 150_000,
    stalledMs: 0,
    stalledEdges: 0,
    stalledNames: [],
    unsettledEdges: 0,
    lostEdges: [],
    ...changes,
  };
}

export function reportWith({ slots = 20, angels = {}, ...rest } = {}) {
  return {
    ageMs: 60_000,
    input: { live: true, problem: "", onBackup: false, warning: "" },
    bitrateBps: 2e6,
    blocksPerSecond: 40,
    edges: 10,
    pods: Object.entries(angels).map(([id, children]) => ({ id, role: "angel", children })),
    shape: {
      stripes: 16,
      fanOuts: [{ children: slots, count: 10 }],
      unparented: Math.max(0, 138 - 10 * slots - 100 * Object.keys(angels).length),
      subStriped: 0,
      depth: 2,
      levels: [16, 144],
    },
    timing: { maxHops: 10, hopMs: 40 },
    playout: playoutWith(),
    traffic: {
      windowMs: 10_000,
      onTimeBlocks: 4000,
      missedBlocks: 0,
      neededBytes: 25e6,
      cloudBytes: 2.5e6,
      storeBlocks: 0,
      bucketWrites: 0,
    },
    ...rest,
  };
}

/** Returns a function that makes one pass, a period after the last. */
export function operator(platform = {}, status = undefined) {
  let last = { state: undefined, status };
  let nowMs = 0;
  return (observed = {}, spec = {}) => {
    const desired = desiredStateOf({
      channel: channelWith(spec),
      platform: { image: "halocast:test", ...platform },
      keys: KEYS,
    });
    const pods = (observed.pods ?? BASE_PODS).map((one) => ({
      revision: revisionOf(desired.templates[one.role]),
      ...one,
    }));
    const before = last.status;
    last = reconcile(desired, { edgeNodes: 1, report: reportWith(), nowMs: (nowMs += 5000), ...observed, pods }, last);
    const told = [...last.events, ...conditionEvents(before, last.status)].map(({ reason }) => reason);
    const names = last.objects.map(({ kind, metadata }) => `${kind}/${metadata.name}`);
    const { objects, status: after } = last;
    const condition = (type) => after.conditions.find((one) => one.type === type);
    return {
      ...last,
      told,
      names,
      object: (name) => objects[names.indexOf(name)],
      condition,
      rented: names.filter((name) => name.startsWith("Pod/")),
    };
  };
}
