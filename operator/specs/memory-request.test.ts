import { expect, test } from "vitest";
import { injection } from "./injection.ts";
import { memoryMibFor } from "./memory-request.ts";
import { revisionOf } from "./pod-template.ts";
import { channelWith, operator } from "../controller/testing/operator.ts";

const streamOf = (bitrate, latency) => ({ source: { url: "sample:", bitrate, upload: "1G" }, qos: { latency } });
const HEAVY = streamOf("20M", "60s");
const withResources = (resources) => ({ podTemplate: { spec: { containers: [{ name: "edge", resources }] } } });

/** One pass rents the angel, and the next the helper. */
function podsOf(spec, platform) {
  const pass = operator(platform);
  const [, { objects }] = [1, 2].map(() => pass({}, { ...spec, angels: { min: 1 }, helpers: { min: 1 } }));
  return objects.flatMap((object) => object.spec?.template ?? (object.kind === "Pod" ? object : []));
}
const requestsOf = (pods) =>
  Object.fromEntries(
    pods.map(({ spec: { containers } }) => [containers[0].name, containers[0].resources.requests.memory]),
  );

function sidecarRequest(spec, platform) {
  const pod = { metadata: {}, spec: { containers: [{ name: "app" }] } };
  const patch = injection(pod, { name: "tv", namespace: "live" }, spec && channelWith(spec), { ...platform });
  return patch.find(({ path }) => path === "/spec/initContainers").value[0].resources.requests.memory;
}

// The peaks are in MiB, and were measured on real processes as the benchmark `memory` does.
test.each([
  ["4M", "3s", { source: 124, edge: 90, angel: 90 }],
  ["4M", "60s", { edge: 121, angel: 111 }],
  ["20M", "3s", { edge: 159, angel: 98, store: 214 }],
  ["20M", "60s", { source: 294, edge: 281, angel: 225, helper: 217, store: 215 }],
  ["50M", "20s", { edge: 408, angel: 225, helper: 219, store: 217 }],
])(
  "at %s and %s, each role requests its measured peak, and less than half as much again",
  (bitrate, latency, peaks) => {
    const { spec } = channelWith(streamOf(bitrate, latency));
    for (const [role, peakMib] of Object.entries(peaks)) {
      expect(memoryMibFor(role, spec), role).toBeGreaterThan(peakMib);
      expect(memoryMibFor(role, spec), role).toBeLessThan(1.5 * peakMib);
    }
  },
);

test("the bitrate and the latency set the request of every pod and sidecar, and no pod's revision", () => {
  const [light, heavy] = [streamOf("4M", "3s"), HEAVY].map((spec) => podsOf(spec));
  expect([requestsOf(light), requestsOf(heavy)]).toEqual([
    { source: "144Mi", store: "256Mi", edge: "128Mi", angel: "128Mi", helper: "128Mi" },
    { source: "320Mi", store: "288Mi", edge: "368Mi", angel: "288Mi", helper: "288Mi" },
  ]);
  expect([sidecarRequest(HEAVY), sidecarRequest(undefined)]).toEqual(["368Mi", "128Mi"]);
  expect(heavy.map(revisionOf)).toEqual(light.map(revisionOf));
});

test("an edge requests more for longer segments, up to the most that it keeps", () => {
  const edgeMib = (spec) => memoryMibFor("edge", channelWith(spec).spec);
  const origin = { source: { url: "https://cdn.example/live.m3u8?token=1" } };
  const longest = { ...streamOf("200M", "60s"), playout: { targetDuration: "30s" } };
  expect([{ playout: { targetDuration: "10s" } }, origin, longest].map(edgeMib)).toEqual([144, 128, 784]);
});

test.each([
  [{ requests: { memory: "64Mi" } }, "64Mi"],
  [{ requests: { cpu: "1" } }, "368Mi"],
  [{ limits: { memory: "1Gi" } }, "368Mi"],
  [{ limits: { memory: "0.25Gi" } }, "0.25Gi"],
  [{ limits: { memory: "380M" } }, "380M"],
  [{ limits: { memory: "3e8" } }, "3e8"],
  [{ limits: { memory: 300_000_000 } }, "300000000"],
])("with the resources %j from the channel or the chart, an edge and a sidecar request %s", (resources, request) => {
  for (const given of [[{ ...HEAVY, edge: withResources(resources) }], [HEAVY, { podDefaults: { resources } }]])
    expect([requestsOf(podsOf(...given)).edge, sidecarRequest(...given)]).toEqual([request, request]);
});
