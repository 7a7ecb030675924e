import { writeFileSync } from "node:fs";
import { OUTPUT } from "../support/encoder.ts";
import { sum } from "../support/metrics.ts";
import { runIsolated } from "../support/namespaces.ts";

/** Strikes six edges and their cloud with each fault in turn, for at least so many seconds. */
export async function soak({ seconds, restSeconds, topology }) {
  const options = { edges: 6, seconds, restSeconds, topology };
  const result = await runIsolated(new URL("./inside.ts", import.meta.url), options);
  writeFileSync(`${OUTPUT}soak.json`, JSON.stringify(result));
  const { viewers, comparisons } = result;
  return {
    ...result,
    worstContinuity: Math.min(...viewers.map(({ onTime, owed }) => (100 * onTime) / owed)),
    wrongPackets: sum(viewers.map(({ wrong }) => wrong)),
    worstDifference: Math.max(...comparisons.map(({ status, seen }) => Math.abs(status - seen))),
  };
}
