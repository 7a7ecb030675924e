import { expect, test } from "vitest";
import { checkChannel } from "../channel/check.ts";
import { reconcile } from "./reconcile.ts";
import { drainingNames } from "./rentals.ts";

const KEYS = { privateKey: "PRIVATE", publicKey: "PUBLIC" };
const pod = (role, name = role, rest = {}) => ({ role, name, ready: true, terminating: false, ...rest });
const BASE_PODS = [pod("source"), pod("store"), pod("edge")];

function channelWith(spec) {
  const metadata = { name: "tv", namespace: "live", uid: "uid-1", generation: 3 };
  const source = { url: "udp://0.0.0.0:5000", bitrate: "2M", upload: "5M", ...spec?.source };
  return checkChannel({
    apiVersion: "halocast.io/v1alpha1",
    kind: "StreamChannel",
    metadata,
    spec: { ...spec, source },
  }).channel;
}

function reportWith({ slots = 20, angels = {}, ...rest } = {}) {
  return {
    ageMs: 60_000,
    input: { live: true, problem: "" },
    bitrateBps: 2e6,
    blocksPerSecond: 40,
    edges: 10,
    pods: Object.entries(angels).map(([id, children]) => ({ id, role: "angel", children })),
    shape: {
      stripes: 16,
      fanOuts: [{ children: slots, count: 10 }],
      unparented: Math.max(0, 138 - 10 * slots - 100 * Object.keys(angels).length),
      depth: 2,
    },
    timing: { maxHops: 10 },
    traffic: {
      windowMs: 10_000,
      onTimeBlocks: 4000,
      missedBlocks: 0,
      neededBytes: 25e6,
      cloudBytes: 2.5e6,
      storeBlocks: 0,
    },
    ...rest,
  };
}

/** Returns a function that makes one pass, a period after the last. */
function operator() {
  let last = { memory: undefined, status: undefined };
  let nowMs = 0;
  return (observed = {}, spec = {}) => {
    const blueprint = { channel: channelWith(spec), image: "halocast:test", keys: KEYS };
    last = reconcile(blueprint, { pods: BASE_PODS, report: reportWith(), nowMs: (nowMs += 5000), ...observed }, last);
    const names = last.objects.map(({ kind, metadata }) => `${kind}/${metadata.name}`);
    const condition = (type) => last.status.conditions.find((one) => one.type === type);
    return { ...last, names, condition, rented: names.filter((name) => name.startsWith("Pod/")) };
  };
}

const podSpecs = ({ objects }) =>
  objects.flatMap((object) => object.spec?.template ?? (object.kind === "Pod" ? object : []));

test("a channel is a source, a store, an edge on each node, and their Services, all owned by it", () => {
  const { names, objects } = operator()();
  expect(names.join(" ")).toBe(
    "Secret/tv-source ConfigMap/tv-source Service/tv-source Service/tv-edge Service/tv-ingest " +
      "Deployment/tv-source Deployment/tv-store DaemonSet/tv-edge",
  );
  for (const { metadata } of objects) {
    expect(metadata).toMatchObject({
      namespace: "live",
      labels: { "halocast.io/channel": "tv" },
      ownerReferences: [{ uid: "uid-1" }],
    });
  }
});

test("editing targets, uploads, stripes or prices changes no pod, and editing the URL changes only the source", () => {
  const specsFor = (spec) => podSpecs(operator()({}, { ...spec, angels: { min: 1, ...spec.angels } }));
  const edit = {
    qos: { latency: "1s" },
    edge: { upload: "1M" },
    overlay: { stripes: 4 },
    angels: { upload: "9M" },
    cost: { podPerHour: 1 },
  };
  expect(specsFor(edit)).toEqual(specsFor({}));
  const [before, after] = ["http://a.example/1", "http://a.example/2"].map((url) => specsFor({ source: { url } }));
  expect(after.map((spec, index) => JSON.stringify(spec) === JSON.stringify(before[index]))).toEqual([
    false,
    true,
    true,
    true,
  ]);
});

test("the signing key and the URL are in the Secret alone, which only the source reads", () => {
  const pass = operator()({}, { source: { url: "https://user:hunter2@a.example/$(HOME)" }, helpers: { min: 1 } });
  expect(JSON.stringify([pass.objects.slice(1), pass.status])).not.toMatch(/hunter2|"PRIVATE"/);
  expect(podSpecs(pass).map((spec) => JSON.stringify(spec).includes("secretKeyRef"))).toEqual([
    true,
    false,
    false,
    false,
  ]);
});

test("the status gives continuity, offload and the cost of pods and egress", () => {
  const { status, condition } = operator()();
  expect(status).toMatchObject({ observedGeneration: 3, edges: 10, continuity: 100, offload: 90, costPerHour: 0.181 });
  expect(["Ready", "QoSMet", "ScalingLimited"].map((type) => condition(type).status)).toEqual([
    "True",
    "True",
    "False",
  ]);
});

test("a dip in continuity leaves Ready and its time alone", () => {
  const pass = operator();
  const before = pass().condition("Ready");
  const dip = pass({ report: reportWith({ traffic: { ...reportWith().traffic, missedBlocks: 100 } }) });
  expect(dip.condition("QoSMet")).toMatchObject({ status: "False", reason: "UnderTarget" });
  expect(dip.condition("Ready")).toEqual(before);
});

test.each([
  [{ report: reportWith({ input: { live: false, problem: "it is off." } }) }, "InputMissing", "No input: it is off."],
  [{ report: undefined }, "RegistrarUnreachable", "does not answer"],
  [{ pods: [pod("source", "s", { ready: false, problem: "ErrImagePull" })] }, "PodsNotReady", "s: ErrImagePull"],
  [{ pods: BASE_PODS.slice(0, 2) }, "NoEdges", "nodeSelector"],
])("Ready names what is missing (%#)", (observed, reason, message) => {
  expect(operator()(observed).condition("Ready")).toMatchObject({
    status: "False",
    reason,
    message: expect.stringContaining(message),
  });
});

test("a stream that outgrows the source's upload is named as the cause", () => {
  expect(operator()({ report: reportWith({ bitrateBps: 6e6 }) }).condition("QoSMet").reason).toBe("SourceUploadTooLow");
  const throughWeakStore = { source: { upload: "2.3M" }, store: { upload: "1M" } };
  expect(operator()({}, throughWeakStore).condition("QoSMet").reason).toBe("SourceUploadTooLow");
});

test("an angel is rented once, however long its pod takes to be seen", () => {
  const pass = operator();
  const rented = Array.from({ length: 5 }, () => pass({ report: reportWith({ slots: 8 }) }));
  expect(rented.map((one) => one.rented)).toEqual([[], ...Array(4).fill(["Pod/tv-angel-0"])]);
  expect(rented.at(-1).status.lastDecision.message).toMatch(
    /^Added 1 angel: 10 edges, upload for 6.4, 6.4 reached in time; the store may serve 0.9/,
  );
});

test("a new operator keeps the pods that it finds, and drains one before it deletes it", () => {
  const pass = operator();
  const pods = [...BASE_PODS, pod("angel", "tv-angel-4")];
  const serving = (children) => pass({ pods, report: reportWith({ angels: { "tv-angel-4": children } }) });
  expect([serving(3), serving(3)].map(({ memory }) => drainingNames(memory.rentals))).toEqual([[], []]);
  expect(drainingNames(serving(3).memory.rentals)).toEqual(["tv-angel-4"]);
  expect(serving(1).rented).toEqual(["Pod/tv-angel-4"]);
  expect(serving(0).rented).toEqual([]);
});

test.each([
  ["no report", undefined],
  ["a registrar that has only just started", reportWith({ edges: 0, ageMs: 1000 })],
])("with %s, scaling holds", (_name, report) => {
  const pass = operator();
  const pods = [...BASE_PODS, pod("angel", "tv-angel-0")];
  expect(Array.from({ length: 12 }, () => pass({ pods, report })).at(-1).rented).toEqual(["Pod/tv-angel-0"]);
});

test("an angel that is being deleted, or has dropped out of the swarm, is replaced under another name", () => {
  const working = {
    pods: [...BASE_PODS, pod("angel", "tv-angel-0")],
    report: reportWith({ slots: 8, angels: { "tv-angel-0": 50 } }),
  };
  const [deleted, lost] = [operator(), operator()];
  for (const pass of [deleted, lost]) expect(pass(working).rented).toEqual(["Pod/tv-angel-0"]);
  const terminating = [...BASE_PODS, pod("angel", "tv-angel-0", { terminating: true })];
  expect(deleted({ ...working, pods: terminating }).rented).toEqual(["Pod/tv-angel-1"]);
  const absent = Array.from({ length: 4 }, () => lost({ ...working, report: reportWith({ slots: 8 }) }).rented.join());
  expect(absent).toEqual([...Array(3).fill("Pod/tv-angel-0"), "Pod/tv-angel-1"]);
});

test("an angel that cannot start is named", () => {
  const pods = [...BASE_PODS, pod("angel", "tv-angel-0", { ready: false, problem: "ImagePullBackOff" })];
  expect(operator()({ pods }).condition("ScalingLimited")).toMatchObject({
    status: "True",
    message: "tv-angel-0: ImagePullBackOff",
  });
});

test("a running edge that stays out of the swarm fails QoSMet, though the rest are on time", () => {
  const pass = operator();
  const reasons = [0, 0, 1].map((edges) => pass({ report: reportWith({ edges }) }).condition("QoSMet").reason);
  expect(reasons).toEqual(["OnTarget", "EdgesCutOff", "OnTarget"]);
});
