import { fileScenarioSchema } from "../scenario/file-schema.ts";
import { FileSimulation } from "../transfer/file-simulation.ts";

const START = "2030-01-01T00:00:00Z";

/** Runs a FileScenario whose `deadline` is in seconds from the start. */
export function runFileScenario({ deadline, distribution, ...fields }) {
  const due = deadline === undefined ? {} : { deadline: new Date(Date.parse(START) + 1000 * deadline).toISOString() };
  const scenario = fileScenarioSchema.parse({
    ...{ kind: "FileScenario", start: START, duration: "20m", ...fields },
    distribution: { ...due, ...distribution },
  });
  return { ...new FileSimulation(scenario).run(), scenario };
}
