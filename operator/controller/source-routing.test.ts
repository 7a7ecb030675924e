import { expect, test } from "vitest";
import { operator } from "./testing/operator.ts";
import { active, seeing, silent, standby, unheard } from "./testing/sources.ts";

const TWO = { source: { replicas: 2 } };
const marksAfter = (sources) => [...operator()(seeing(sources), TWO).sourceMarks];
const servingOf = (sources) =>
  marksAfter(sources)
    .filter(([, { isServing }]) => isServing)
    .map(([name]) => name)
    .join("");
const slotsOf = (sources) =>
  marksAfter(sources)
    .map(([name, { ingestSlot }]) => `${name}${ingestSlot ?? "-"}`)
    .join(" ");
const out = { marks: { isServing: false } };

test.each([
  ["both answer", { a: active(), b: standby() }, "ab"],
  ["one has been silent for 2 s", { a: silent(2000), b: standby() }, "ab"],
  ["one has been silent for 3 s", { a: silent(3000), b: standby() }, "b"],
  ["the operator is cut off", { a: silent(9000), b: silent(9000) }, "ab"],
  ["the operator has only just been cut off", { a: silent(3000), b: { ...standby(), silentMs: 2000 } }, "ab"],
  ["the operator has only just come back", { a: silent(9000), b: { ...standby(), answeringMs: 1000 } }, "ab"],
  ["a terminating source is still active", { a: { ...active(), pod: { terminating: true } }, b: standby() }, "ab"],
  ["it has handed over", { a: { ...standby(), pod: { terminating: true } }, b: active() }, "b"],
  ["it has exited", { a: { ...silent(300), pod: { terminating: true } }, b: active() }, "b"],
  ["two are active", { a: active({ epoch: 6 }), b: active() }, "a"],
  ["a dead source answers again", { a: { ...standby(), pod: out }, b: active() }, "ab"],
  ["a new leader has heard nothing", { a: { ...unheard(), pod: out }, b: unheard() }, "b"],
  ["the only source is silent", { a: { ...silent(9000), pod: out } }, "a"],
])("the Services lead to the right sources when %s", (_name, sources, serving) => {
  expect(servingOf(sources)).toBe(serving);
});

test("an ingest slot stays with its holder while that serves, and then passes to the successor", () => {
  const holding = (ingestSlot, polled, terminating = false) => ({
    ...polled,
    pod: { terminating, marks: { ingestSlot } },
  });
  const b = holding(1, standby());
  expect(slotsOf({ a: standby(), b: active() })).toBe("a1 b0");
  expect(slotsOf({ a: holding(0, active()), b, c: standby() })).toBe("a0 b1 c-");
  expect(slotsOf({ a: holding(0, active(), true), b, c: standby() })).toBe("a0 b1 c-");
  expect(slotsOf({ a: holding(0, standby(), true), b, c: standby() })).toBe("a- b1 c0");
  expect(slotsOf({ a: holding(0, silent(4000)), b })).toBe("a0 b1");
  expect(slotsOf({ a: holding(0, silent(4000)), b, c: standby() })).toBe("a- b1 c0");
  expect(slotsOf({ b, c: standby(), d: holding(1, standby()) })).toBe("b1 c0 d-");
});

test("each source has an ingest Service without the settings that name one address, and a rollout waits for the encoder", () => {
  const annotations = {
    "service.beta.kubernetes.io/aws-load-balancer-scheme": "internal",
    "service.beta.kubernetes.io/aws-load-balancer-name": "tv",
    "metallb.io/loadBalancerIPs": "192.0.2.1",
    "external-dns.alpha.kubernetes.io/hostname": "tv.example",
  };
  const service = { type: "LoadBalancer", nodePort: 30_500, annotations };
  const { object } = operator()({}, { source: { replicas: 2, service } });
  const { metadata, spec } = object("Service/tv-ingest-1");
  expect(Object.values(metadata.annotations)).toEqual(["internal"]);
  expect(spec).toMatchObject({
    type: "LoadBalancer",
    selector: { "halocast.io/ingest": "1" },
    ports: [{ nodePort: undefined }],
  });
  expect(object("Service/tv-ingest").spec.ports[0].nodePort).toBe(30_500);
  expect(object("Deployment/tv-source").spec).toMatchObject({
    replicas: 2,
    minReadySeconds: 15,
    strategy: { rollingUpdate: { maxSurge: 1, maxUnavailable: 0 } },
  });
  expect(operator()({}, { source: { replicas: 2, url: "udp://239.1.1.1:5000" } }).names.join()).not.toContain("ingest");
});

test("a source of the first release gets its label before the Services ask for it", () => {
  const selected = ({ object }) => object("Service/tv-source").spec.selector["halocast.io/serving"];
  const first = operator()(seeing({ a: { ...unheard(), pod: { marks: { isServing: undefined } } } }));
  expect([selected(first), first.sourceMarks.get("a").isServing]).toEqual([undefined, true]);
  expect(selected(operator()(seeing({ a: unheard() })))).toBe("true");
});

test("the sources' addresses are steered and stored, while the channel is suspended too, and change no pod", () => {
  const observed = seeing({
    c: standby(),
    a: { ...active(), pod: { terminating: true } },
    pending: { ...unheard(), pod: { address: undefined } },
    ended: { ...unheard(), pod: { finished: true } },
  });
  const stored = ({ object }) => JSON.parse(object("ConfigMap/tv-source").data.settings);
  const template = ({ object }) => object("Deployment/tv-source").spec.template;
  const pass = operator()(observed, TWO);
  const sources = { addresses: ["a:7400", "c:7400"], replicas: 2 };
  expect([pass.settings.sources, stored(pass).sources]).toEqual([sources, sources]);
  expect(template(pass)).toEqual(template(operator()()));
  const storedSettings = JSON.stringify({ latencyMs: 7, sources: { addresses: [], replicas: 2 } });
  expect(stored(operator()({ ...observed, storedSettings }, { suspend: true }))).toEqual({ latencyMs: 7, sources });
});
