import { expect, test } from "vitest";
import { BASE_PODS, operator, pod, reportWith } from "../controller/testing/operator.ts";

test("blocks that nobody delivered are no offload", () => {
  const { traffic } = reportWith();
  const report = reportWith({ traffic: { ...traffic, missedBlocks: traffic.onTimeBlocks } });
  expect(operator()({ report }).status).toMatchObject({ continuity: 50, offload: 45 });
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
  [{ report: reportWith({ input: { live: true, problem: "it is scrambled." } }) }, "InputUnplayable", "scrambled"],
  [{ report: undefined }, "RegistrarUnreachable", "does not answer"],
  [{ pods: [pod("source", "s", { ready: false, problem: "ErrImagePull" })] }, "PodsFailing", "s: ErrImagePull"],
  [{ pods: BASE_PODS.slice(0, 2), edgeNodes: 0 }, "NoEdges", "nodeSelector"],
  [{ edgeNodes: 2 }, "PodsNotReady", "1 of 2 edge pods"],
  [{ edgeNodes: 2, refusals: [{ role: "edge", message: "exceeded quota" }] }, "PodsFailing", "refused: exceeded quota"],
  [{ pods: [...BASE_PODS.slice(0, 2), pod("edge", "app", { injected: true })] }, "PodsNotReady", "0 of 1 edge pod"],
])("Ready names what is missing (%#)", (observed, reason, message) => {
  expect(operator()(observed).condition("Ready")).toMatchObject({
    status: "False",
    reason,
    message: expect.stringContaining(message),
  });
});

test("a channel on its backup is ready, and says why it is there", () => {
  const pass = operator();
  expect(pass().condition("InputDegraded")).toBeUndefined();
  const { condition } = pass({ report: reportWith({ input: { live: true, onBackup: true, warning: "it is off." } }) });
  expect(condition("Ready").status).toBe("True");
  expect(condition("InputDegraded")).toMatchObject({
    reason: "OnBackup",
    message: expect.stringContaining("it is off."),
  });
});

test("a stream that outgrows the source's upload is named as the cause", () => {
  expect(operator()({ report: reportWith({ bitrateBps: 6e6 }) }).condition("QoSMet").reason).toBe("SourceUploadTooLow");
  const throughWeakStore = { source: { upload: "2.3M" }, store: { upload: "1M" } };
  expect(operator()({}, throughWeakStore).condition("QoSMet").reason).toBe("SourceUploadTooLow");
});

test("a running edge that stays out of the swarm fails QoSMet, though the rest are on time", () => {
  const pass = operator();
  const reasons = [0, 0, 1].map((edges) => pass({ report: reportWith({ edges }) }).condition("QoSMet").reason);
  expect(reasons).toEqual(["OnTarget", "EdgesCutOff", "OnTarget"]);
});

test.each([
  ["it", "EdgesBlacklisted", "edge"],
  ["a pod that has gone", "EdgesCutOff", "deleted"],
])("an edge is out of the swarm while %s is on the blacklist: %s", (_, reason, name) => {
  const pass = operator();
  const report = reportWith({ edges: 0, blacklistedPods: [name] });
  const reasons = [0, 1].map(() => pass({ report }).condition("QoSMet").reason);
  expect(reasons).toEqual(["OnTarget", reason]);
});

test("the status splits the cost, sets it against serving every edge from the cloud, and shows the overlay", () => {
  const pods = [...BASE_PODS, pod("angel", "tv-angel-0", { node: undefined, ready: false })];
  const report = reportWith({ traffic: { ...reportWith().traffic, storeBlocks: 100 } });
  expect(operator()({ pods, report }).status).toMatchObject({
    costs: { pods: 0.1, egress: 0.081, requests: 0.0144, withoutPeers: 0.86 },
    overlay: { edgesByHops: [1, 9], edgesOnStore: 0 },
  });
});

const beyondTheThree = ({ status }) => status.conditions.slice(3).map(({ type, reason }) => `${type} ${reason}`);

test("kstatus reads progress while pods start or roll, and failure after a fault or five minutes of failing pods", () => {
  const pass = operator();
  const withStore = (rest) => ({ pods: [pod("source"), pod("store", "store", rest), pod("edge")] });
  expect(beyondTheThree(pass(withStore({ ready: false })))).toEqual(["Reconciling PodsNotReady"]);
  expect(beyondTheThree(pass())).toEqual([]);
  const rolling = pass(withStore({ revision: "old" }));
  expect([beyondTheThree(rolling), rolling.condition("Ready").status]).toEqual([["Reconciling RollingOut"], "True"]);
  const failing = Array.from({ length: 61 }, () => pass(withStore({ ready: false, problem: "is unschedulable" })));
  expect(failing.slice(-2).map(beyondTheThree)).toEqual([["Reconciling PodsFailing"], ["Stalled PodsFailing"]]);
  expect(failing.flatMap(({ told }) => told)).toEqual(["PodsFailing"]);
  expect(beyondTheThree(pass({ fault: { reason: "InvalidSpec", message: "" } }))).toEqual(["Stalled InvalidSpec"]);
});

test("a channel that has waited long for its input has its five minutes too", () => {
  const pass = operator();
  for (let count = 0; count < 100; count++) pass({ report: reportWith({ input: { live: false } }) });
  const pods = [pod("source", "source", { ready: false, problem: "is unschedulable" })];
  const failing = Array.from({ length: 60 }, () => pass({ pods }));
  expect(failing.slice(-2).map(beyondTheThree)).toEqual([["Reconciling PodsFailing"], ["Stalled PodsFailing"]]);
});

test("a rollout names the pod that holds it up, and does not wait for a node that is off", () => {
  const pass = operator();
  const off = pod("edge", "off", { revision: "old", ready: false, isOnLostNode: true });
  expect(beyondTheThree(pass({ pods: [...BASE_PODS, off] }))).toEqual([]);
  const angels = [pod("angel", "a", { revision: "old" }), pod("angel", "b", { ready: false, problem: "crashes" })];
  expect(pass({ pods: [...BASE_PODS, ...angels] }).condition("Reconciling").message).toBe(
    "Replacing the angel pods. b: crashes",
  );
  const refusals = [{ role: "edge", message: "exceeded quota" }];
  expect(beyondTheThree(pass({ isHandingOver: true, refusals }))).toEqual(["Reconciling RolloutBlocked"]);
});

test("a ready channel names the nodes whose edges are down", () => {
  const pass = operator();
  expect(pass().condition("Ready").message).toBe("The pods and the input are up.");
  const off = ["shop-2", "shop-1"].map((node) => pod("edge", node, { node, ready: false, isOnLostNode: true }));
  expect(pass({ pods: [...BASE_PODS, ...off] }).condition("Ready")).toMatchObject({
    status: "True",
    message: expect.stringContaining("except on 2 lost nodes: shop-1, shop-2."),
  });
});

test("a miss of the target stands for 15 s", () => {
  const pass = operator();
  const missed = [100, 0, 0, 0].map((missedBlocks) =>
    reportWith({ traffic: { ...reportWith().traffic, missedBlocks } }),
  );
  expect(missed.map((report) => pass({ report }).condition("QoSMet").status)).toEqual([
    "False",
    "False",
    "False",
    "True",
  ]);
});

test("a suspended channel is reported on, and nothing of it is decided", () => {
  const pass = operator();
  const spec = { suspend: true, angels: { min: 2 }, edge: { replicas: 9 } };
  const held = Array.from({ length: 3 }, () => pass({ report: reportWith({ slots: 8 }) }, spec)).at(-1);
  expect(held.names).toEqual(["PodDisruptionBudget/tv-source"]);
  expect([held.state.members, beyondTheThree(held)]).toEqual([[], ["Suspended Suspended"]]);
  expect([held.condition("Ready").status, held.status.continuity]).toEqual(["True", 100]);
});

test("a new operator keeps a limit that the last one reported, until it has looked for itself", () => {
  const limited = [{ report: reportWith({ slots: 8 }) }, { angels: { max: 0 }, helpers: { max: 0 } }];
  const first = operator();
  const { status } = [first(...limited), first(...limited)][1];
  const second = operator({}, status);
  expect([second(), second()].map(({ condition }) => condition("ScalingLimited").reason)).toEqual([
    "MaxPods",
    "WithinLimits",
  ]);
});
