import { expect, test } from "vitest";
import { operator } from "../../../controller/testing/operator.ts";
import { digestObject } from "../cache/object-digest.ts";
import { withHeldMemory } from "./held-memory.ts";

const LIGHT = { source: { url: "sample:" } };
const HEAVY = { source: { url: "sample:", bitrate: "20M", upload: "60M" }, qos: { latency: "60s" } };

const resourcesOf = ({ spec }) => spec.template.spec.containers[0].resources;

test.each([
  ["DaemonSet/tv-edge", "128Mi", "368Mi"],
  ["Deployment/tv-source", "144Mi", "320Mi"],
  ["Deployment/tv-store", "256Mi", "288Mi"],
])("%s keeps its request of %s through an edit of the stream, and takes %s at a rollout", (name, before, after) => {
  const applied = (spec, live, platform) =>
    withHeldMemory(operator(platform)({}, spec).object(name), live && digestObject(live));
  const live = applied(LIGHT);
  expect(resourcesOf(live).requests.memory).toBe(before);
  expect(applied(HEAVY, live)).toEqual(live);

  const tampered = structuredClone(live);
  resourcesOf(tampered).requests.memory = "1Mi";
  expect(applied(HEAVY, tampered)).toEqual(live);

  const restarted = structuredClone(live);
  restarted.spec.template.metadata.annotations["kubectl.kubernetes.io/restartedAt"] = "2027-03-01T09:00:00Z";
  const rollouts = [applied(HEAVY, live, { image: "newer" }), applied(HEAVY, restarted), applied(HEAVY, undefined)];
  expect(rollouts.map((object) => resourcesOf(object).requests.memory)).toEqual([after, after, after]);

  const own = { podDefaults: { resources: { requests: { memory: "1Gi" } } } };
  expect(resourcesOf(applied(HEAVY, live, own)).requests.memory).toBe("1Gi");
});
