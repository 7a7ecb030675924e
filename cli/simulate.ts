import { open, stat, type FileHandle } from "node:fs/promises";
import { formatProblem } from "../operator/api/yaml-file.ts";
import { messageOf } from "../common/base/message-of.ts";
import { isTopologyName, TOPOLOGY_NAMES } from "../topologies/index.ts";
import type { Outcome } from "../simulator/measure/outcome.ts";
import { reportPage } from "../simulator/report/page.ts";
import { heading, summary } from "../simulator/report/summary.ts";
import { parseScenario, varied } from "../simulator/scenario/schema.ts";
import { Simulation } from "../simulator/simulation.ts";
import { parsed, readContents } from "./input-file.ts";
import { Progress } from "./views/progress.ts";
import { sections } from "./views/sections.ts";

const EVENTS_SHOWN = 20;

export interface SimulateOptions {
  readonly file: string;
  readonly seed?: number;
  readonly topology?: string;
  readonly json?: boolean;
  readonly report?: string;
}

/** Runs `halocast simulate`. Returns the exit code: 1 for a bad file, and 2 for a broken invariant. */
export async function simulate({ file, seed, topology, json, report }: SimulateOptions): Promise<number> {
  if (topology !== undefined && !isTopologyName(topology))
    throw new Error(`--topology names none that there is. Use one of ${TOPOLOGY_NAMES.join(", ")}.`);
  const {
    documents: [first, second],
    problems,
  } = parsed(await readContents(file), parseScenario);
  if (second) problems.push(second.problemAt(["kind"], "begins a second scenario. Give it a file of its own."));
  for (const problem of problems) console.error(formatProblem(file, problem));
  if (!first || second) return 1;
  const page = report === undefined ? undefined : await openReport(report, file);

  const simulation = new Simulation(varied(first.value, { seed, topology }));
  const progress = new Progress(simulation.seconds);
  while (!simulation.isOver) progress.show(simulation.step());
  progress.close();

  const outcome = simulation.outcome();
  console.log(json ? JSON.stringify(outcome, (_key, value: unknown) => value ?? null) : text(outcome));
  if ((await page?.stat())?.isFile()) await page?.truncate();
  await page?.appendFile(reportPage(outcome));
  await page?.close();
  return outcome.invariants.some((verdict) => verdict.outcome === "broken") ? 2 : 0;
}

/** Opens the report before the run, so that a bad path costs no wait. An earlier report stays until the run ends. */
async function openReport(report: string, scenario: string): Promise<FileHandle> {
  const [a, b] = await Promise.all([report, scenario].map((path) => stat(path).catch(() => undefined)));
  if (a && a.ino === b?.ino && a.dev === b.dev)
    throw new Error("--report names the scenario itself. Name another file.");
  return open(report, "a").catch((error: unknown) => {
    throw new Error(`the report cannot be written: ${messageOf(error)}. Check --report.`);
  });
}

function text(outcome: Outcome): string {
  const { events, invariants } = outcome;
  const more = events.length - EVENTS_SHOWN;
  return sections(heading(outcome), {
    ...Object.fromEntries(summary(outcome).map(([title, line]) => [title, [line]])),
    Invariants: invariants.map(
      ({ name, outcome: result, detail }) => `${result}: ${name}${detail ? `. ${detail}` : ""}`,
    ),
    Events: [
      ...events.slice(0, EVENTS_SHOWN).map(({ second, message }) => `${second} s: ${message}`),
      ...(more > 0 ? [`And ${more} more, which --json lists.`] : []),
    ],
  });
}
