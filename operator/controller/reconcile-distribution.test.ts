import { expect, test } from "vitest";
import { DistributionReport } from "../../proto/generated/halocast/v1/distribution.ts";
import { EdgeProgress_State as State, TransferReport } from "../../proto/generated/halocast/v1/transfer.ts";
import { distributionStatusSchema } from "../api/distribution-status.ts";
import { desiredDistributionOf } from "../specs/distribution/desired-distribution.ts";
import { versionOf } from "../specs/distribution/version.ts";
import { revisionOf } from "../specs/pod-template.ts";
import { desiredPoolOf } from "../specs/pool/desired-pool.ts";
import { distributionKeysOf, poolKeysOf } from "./channel-keys.ts";
import { reconcileDistribution } from "./reconcile-distribution.ts";
import { expectedEdgesOf } from "./reconcile-pool.ts";
import { pod } from "./testing/operator.ts";
import { distributionWith, poolWith } from "./testing/pool.ts";

const POOL_KEYS = await poolKeysOf({ secret: "01".repeat(32), generation: 0 }, poolWith());
const KEYS = await distributionKeysOf(POOL_KEYS, poolWith(), "v1");
const PLATFORM = { image: "halocast:test", operatorNamespace: "system" };
const NOW_MS = Date.parse("2027-03-01T00:00:00Z");
const SHOPS = Array.from({ length: 10 }, (_, index) => `shop-${index}`);
const BYTES = 900e6;

/** Ten edges with nothing yet, whose own upload would take about 28 minutes. */
const STARTING = {
  ageMs: 30_000,
  totalBytes: BYTES,
  sourceHeldBytes: BYTES,
  isManifestWhole: true,
  edges: 10,
  joinedEdges: 10,
  receivingEdges: 10,
  lackingBytes: 10 * BYTES,
  sourceUploadBps: 12e6,
  edgeUploadBps: 30e6,
  angels: [],
  slowest: [],
  missing: [],
};
const DONE = { completeEdges: 10, releasedEdges: 10, receivingEdges: 0, lackingBytes: 0, isReleased: true };
const edge = (name, state, problem = "") => ({ name, state, problem, heldBytes: 0, receivedBps: 0, downloadBps: 0 });

function pass({ spec, pool, platform = PLATFORM, transfer, report, before = {}, atMs = 0, ...observed } = {}) {
  const distribution = distributionWith(spec);
  const version = versionOf(distribution, KEYS.fingerprint);
  const desired = desiredDistributionOf({ distribution, pool: poolWith(pool), version, platform, keys: KEYS });
  const reported = {
    ...DistributionReport.decode(new Uint8Array()),
    transfer: { ...TransferReport.decode(new Uint8Array()), ...STARTING, ...transfer },
    ...report,
  };
  const pods = [pod("source", "source", { revision: revisionOf(desired.templates.source) })];
  const seen = { pods, expected: SHOPS, report: report === null ? undefined : reported, nowMs: NOW_MS + atMs };
  const result = reconcileDistribution(desired, { ...seen, ...observed }, before);
  const names = result.objects.map(({ kind, metadata }) => `${kind}/${metadata.name}`);
  const verdicts = result.status.conditions.map(({ type, status, reason }) => `${type} ${status} ${reason}`);
  const says = (type) => result.status.conditions.find((one) => one.type === type).message;
  return { ...result, names, verdicts, says, version, revision: revisionOf(desired.templates.source) };
}

/** What a new operator has: the status as the API server keeps it, and no state. */
const restarted = ({ status }) => ({ status: distributionStatusSchema.parse(JSON.parse(JSON.stringify(status))) });

test("a distribution is one source, whose URLs are only in a Secret", () => {
  const { names, objects, version, verdicts } = pass({ spec: { files: [{ url: "https://a.example/x?key=hunter2" }] } });
  expect(names).toEqual([
    "Secret/films-source",
    `Secret/films-files-${version}`,
    "Secret/films-cloud-invitations",
    "Secret/films-gateway",
    "NetworkPolicy/films-peers",
    "Service/films-source",
    "ConfigMap/films-source",
    "Deployment/films-source",
  ]);
  expect(JSON.stringify(objects)).not.toContain("hunter2");
  expect(atob(objects[1].data["files.json"])).toContain("hunter2");
  expect(verdicts).toEqual(["Ready False Transferring", "Reconciling True Transferring"]);
});

test("only the files and the revision make a new version, and settings restart no source", () => {
  const { version, revision } = pass();
  const settings = {
    deadline: "2027-03-02T00:00:00Z",
    release: "Together",
    hours: { from: "22:00", to: "06:30" },
    source: { upload: "1G" },
    edge: { download: "8M" },
    angels: { max: 1, upload: "5M" },
  };
  const edited = pass({ spec: settings });
  expect(edited).toMatchObject({ version, revision });
  expect(edited.settings).toMatchObject({ edgeDownloadBps: 8e6, hours: [{ fromMinute: 1320, toMinute: 390 }] });
  const hosts = pass({ spec: { source: { trustedHosts: ["b.example"] } } });
  expect([hosts.version === version, hosts.revision === revision]).toEqual([true, false]);
  for (const spec of [{ revision: "2" }, { files: [{ url: "file:b/" }] }])
    expect(pass({ spec }).version).not.toBe(version);
});

test("it is ready only when every expected edge shows the files, and names a shop that is dark", () => {
  expect(pass({ transfer: DONE }).verdicts).toEqual(["Ready True Distributed"]);
  expect(pass({ transfer: { ...DONE, releasedEdges: 9 } }).verdicts[0]).toBe("Ready False Transferring");
  expect(pass({ transfer: DONE, expected: [...SHOPS, "new"] }).verdicts[0]).toBe("Ready False Transferring");
  for (const expected of [undefined, []])
    expect(pass({ transfer: { ...DONE, edges: 0 }, expected })).toMatchObject({
      verdicts: ["Ready False WaitingForPool", "Reconciling True WaitingForPool"],
      settings: { transfer: { expected: undefined } },
    });
  const dark = pass({ transfer: { ...DONE, edges: 11, missing: [edge("leeds", State.ABSENT)] } });
  expect([dark.verdicts[0], dark.status.progress < 100]).toEqual(["Ready False EdgesMissing", true]);
  expect(dark.says("Ready")).toContain("10 of 11 edges complete. Missing: leeds (absent).");
  const missing = [edge("hull", State.RECEIVING), edge("york", State.BLOCKED, "The disk is full")];
  expect(pass({ transfer: { missing } }).says("Ready")).toContain("cannot be stored on york. The disk is full.");
});

test("the expected edges are the roster and the pool's pods, once all of those pods exist", () => {
  const pods = [pod("edge", "a"), pod("edge", "b")];
  expect(expectedEdgesOf({ replicas: 2 }, { pods }, ["leeds", "a"])).toEqual(["a", "b", "leeds"]);
  expect(expectedEdgesOf({ replicas: 3 }, { pods }, ["a"])).toBeUndefined();
  expect(expectedEdgesOf({}, { pods }, ["a"])).toBeUndefined();
  expect(expectedEdgesOf({ replicas: 2 }, { pods }, undefined)).toBeUndefined();
});

test("angels are rented for a near deadline, survive the operator, and go at the end", () => {
  expect(pass({ spec: { deadline: "2027-03-01T06:00:00Z" } }).status.angels).toBe(0);
  const spec = { deadline: "2027-03-01T00:20:00Z" };
  const first = pass({ spec });
  const angels = first.names.filter((name) => name.startsWith("Pod/")).map((name) => name.slice(4));
  expect([angels.length > 0, first.verdicts[1]]).toEqual([true, "OnSchedule True OnSchedule"]);
  expect(first.events).toMatchObject([{ reason: "ScaledUp" }]);

  const pods = [pod("source"), ...angels.map((name) => pod("angel", name))];
  const second = pass({ spec, pods, report: null, before: restarted(first) });
  expect([second.names, second.events]).toEqual([first.names, []]);

  const last = pass({ spec, pods, transfer: { ...DONE, angels }, before: second, atMs: 60_000 });
  expect([last.status.angels, last.verdicts[1]]).toEqual([0, "OnSchedule True DeadlineMet"]);
  expect(pass({ spec, report: null, before: restarted(last), atMs: 1e7 }).verdicts[1]).toBe(
    "OnSchedule True DeadlineMet",
  );
});

test("an operator that was down across the deadline judges by when the last edge showed the files", () => {
  const spec = { deadline: "2027-03-01T06:00:00Z" };
  const verdict = (shownAgoMs) =>
    pass({ spec, transfer: { ...DONE, shownAgoMs }, before: restarted(pass({ spec })), atMs: 8 * 3600e3 }).verdicts[1];
  expect([verdict(3 * 3600e3), verdict(3600e3)]).toEqual([
    "OnSchedule True DeadlineMet",
    "OnSchedule False FinishedLate",
  ]);
});

test("an edge that joins before the deadline must meet it too", () => {
  const spec = { deadline: "2027-03-01T06:00:00Z" };
  const transfer = {
    ...DONE,
    edges: 11,
    receivingEdges: 1,
    lackingBytes: BYTES,
    missing: [edge("hull", State.RECEIVING)],
  };
  const joined = pass({ spec, transfer, before: pass({ spec, transfer: DONE }) });
  const late = pass({ spec, transfer, before: joined, atMs: 7 * 3600e3 });
  expect([late.verdicts[1], late.says("OnSchedule")]).toEqual([
    "OnSchedule False DeadlineMissed",
    expect.stringContaining("Missing: hull."),
  ]);
});

test("an impossible deadline and too small a storage are said before the origin has been read", () => {
  const unread = {
    transfer: { totalBytes: 0, sourceHeldBytes: 0, lackingBytes: 0, isManifestWhole: false, ageMs: 500 },
  };
  const early = { ...unread, report: { expectedBytes: 10e9 } };
  const { verdicts, says } = pass({ ...early, spec: { deadline: "2027-03-01T00:05:00Z" } });
  expect(verdicts).toEqual([
    "Ready False StorageTooSmall",
    "OnSchedule False DeadlineImpossible",
    "Stalled True StorageTooSmall",
  ]);
  expect(says("OnSchedule")).toMatch(/earliest time possible is 2027.* binds/);
  expect(says("Ready")).toMatch(/take 10 GB.* may keep 1Gi. Raise spec.storage.size/);
  const roomy = [{ pool: { storage: { size: "20Gi" } } }, { platform: { ...PLATFORM, isLocal: true } }];
  for (const room of roomy) expect(pass({ ...early, ...room }).verdicts[0]).toBe("Ready False Transferring");
});

test("a failure stalls its version, rents nothing and outlasts the operator, but not a new version", () => {
  const spec = { angels: { min: 1 } };
  const failed = pass({ spec, report: { failure: "film.mp4 has another sha256" } });
  expect([failed.verdicts[1], failed.status.angels]).toEqual(["Stalled True VersionFailed", 0]);
  expect(pass({ spec, report: null, before: restarted(failed) }).says("Stalled")).toContain("another sha256");
  const next = pass({ spec: { ...spec, revision: "2" }, report: null, before: restarted(failed) });
  expect([next.status.failure, next.events[0].reason]).toEqual([undefined, "NewVersion"]);
});

test("atDeadline: Release is reported where it has no effect", () => {
  const deadline = "2027-03-02T00:00:00Z";
  const release = (spec) => pass({ spec: { atDeadline: "Release", ...spec } });
  expect(release({ deadline }).says("FieldsIgnored")).toContain("Set spec.release to Together");
  expect(release({ release: "Together" }).says("FieldsIgnored")).toContain("Set spec.deadline");
  expect(release({ deadline, release: "Together" }).verdicts.join()).not.toContain("FieldsIgnored");
});

test("a release is remembered for a new source of the same version, and for no other", () => {
  const spec = { release: "Together" };
  const released = pass({ spec, transfer: DONE });
  expect(released.events).toMatchObject([{ reason: "Released" }]);
  const isReleased = (edit) =>
    pass({ spec: { ...spec, ...edit }, report: null, before: restarted(released) }).settings.transfer.isReleased;
  expect([isReleased({}), isReleased({ revision: "2" })]).toEqual([true, false]);
});

test("cloud bytes are counted once, over restarts of the operator and of the source", () => {
  const sent = { sourceSentBytes: 2e9, angelSentBytes: 1e9, angelReceivedBytes: 0.1e9 };
  const first = pass({ transfer: sent });
  const again = pass({ transfer: { ...sent, ageMs: 3630e3 }, before: restarted(first), atMs: 3600e3 });
  expect(again.status.ledger).toMatchObject({ egressGB: 2.9, angelGB: 1 });
  const anew = pass({ transfer: { sourceSentBytes: 1e9 }, before: again, atMs: 7200e3 });
  expect(anew.status.ledger).toMatchObject({ egressGB: 3.9, podHours: 1, total: 0.401 });
});

test("a suspended distribution changes only its settings", () => {
  const { names, verdicts } = pass({ spec: { suspend: true, deadline: "2027-03-01T00:20:00Z" } });
  expect([names, verdicts.at(-1)]).toEqual([["ConfigMap/films-source"], "Suspended True Suspended"]);
});

test("a pool lists its distributions with their keys, restarts no pod for them, and lists none that it cannot know", () => {
  const inputs = {
    pool: poolWith({ outside: { registrar: { host: "a.example" } } }),
    platform: PLATFORM,
    keys: POOL_KEYS,
  };
  const [unknown, known] = [
    undefined,
    [{ name: "films", uid: "u", version: "v1", registrar: "films-source:7400" }],
  ].map((transfers) => desiredPoolOf(inputs, [], transfers));
  expect(unknown.settings.distributions).toBeUndefined();
  expect(known.settings.distributions.items).toMatchObject([
    { publicKey: KEYS.publicKey, outsideRegistrar: expect.stringMatching(/^a.example:\d+\//) },
  ]);
  expect(known.templates).toEqual(unknown.templates);
});
