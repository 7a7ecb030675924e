import { readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { parse } from "yaml";
import { CLI, manifest } from "../support/local-channel.ts";
import { attempt, output } from "../support/tools.ts";

/** An example scenario, with fields merged into its channel's sections and laid over the rest. */
export function example(name, { channel = {}, ...rest } = {}) {
  const scenario = parse(readFileSync(new URL(`../../examples/scenarios/${name}.yaml`, import.meta.url), "utf8"));
  for (const [section, fields] of Object.entries(channel))
    scenario.channel[section] = { ...scenario.channel[section], ...fields };
  return { ...scenario, ...rest };
}

/** Thousands of edges that pull need more than Node allows by default. */
const HEAP = "--max-old-space-size=12000";

let idle = availableParallelism();
const waiting = [];

/** Runs `halocast simulate`, one process to a core. A broken invariant fails the benchmark. */
export async function simulate(scenario) {
  if (idle-- <= 0) await new Promise((resolve) => waiting.push(resolve));
  const startedAtMs = performance.now();
  const input = JSON.stringify({ kind: "Scenario", ...scenario });
  const { code, stdout, stderr } = await attempt(process.execPath, [HEAP, CLI, "simulate", "-f", "-", "--json"], {
    input,
  });
  idle++;
  waiting.shift()?.();
  if (!stdout) throw new Error(`halocast simulate ended with ${code}: ${stderr}`);
  const outcome = JSON.parse(stdout);
  for (const { name, detail } of outcome.invariants.filter((verdict) => verdict.outcome === "broken")) {
    console.log(`  BROKEN: ${name}. ${detail}`);
    process.exitCode = 1;
  }
  return { ...outcome, wallSeconds: (performance.now() - startedAtMs) / 1000 };
}

export async function plan(channel, edges, options = []) {
  const args = [CLI, "plan", "-f", "-", "--edges", String(edges), "--json", ...options];
  return JSON.parse(await output(process.execPath, args, { input: manifest(channel) }));
}

/** How far a figure is from another, in percent of that. */
export const offBy = (figure, truth) => 100 * Math.abs(figure / truth - 1);
