import { expect } from "vitest";
import { check } from "../../operator/api/check.ts";
import { scenarioSchema } from "../scenario/schema.ts";
import { Simulation } from "../simulation.ts";

export function scenarioWith({ channel, ...rest }) {
  const source = { url: "sample:", bitrate: "1M", upload: "3M" };
  const spec = { source, edge: { upload: "600k" }, angels: { upload: "5M" }, ...channel };
  const written = {
    kind: "Scenario",
    duration: "40s",
    podStartup: "3s",
    edges: [{ count: 16 }],
    channel: spec,
    ...rest,
  };
  const { value, problems } = check(scenarioSchema, written);
  expect(problems).toBeUndefined();
  return value;
}

export function run(fields, meddle = () => undefined) {
  const simulation = new Simulation(scenarioWith(fields));
  while (!simulation.isOver) meddle(simulation.swarm, simulation.step());
  return simulation.outcome();
}
