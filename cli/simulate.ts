import { open, stat, type FileHandle } from "node:fs/promises";
import { formatProblem } from "../operator/api/yaml-file.ts";
import { messageOf } from "../common/base/message-of.ts";
import { isTopologyName, TOPOLOGY_NAMES } from "../topologies/index.ts";
import type { Outcome } from "../simulator/measure/outcome.ts";
import { fileHeading, fileReportPage, fileSummary } from "../simulator/report/file-report.ts";
import { reportPage } from "../simulator/report/page.ts";
import { heading, summary } from "../simulator/report/summary.ts";
import { FILE_SCENARIO, type FileScenario } from "../simulator/scenario/file-schema.ts";
import { parseScenario, varied, type Scenario } from "../simulator/scenario/schema.ts";
import { Simulation } from "../simulator/simulation.ts";
import type { FileOutcome } from "../simulator/transfer/file-outcome.ts";
import { FileSimulation } from "../simulator/transfer/file-simulation.ts";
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

interface Run {
  readonly outcome: Outcome | FileOutcome;
  readonly text: string;
  readonly hasFailed: boolean;
  page(): string;
}

/** Runs `halocast simulate`. Returns the exit code: 1 for a bad file, and 2 for a broken invariant or late files. */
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
  if (first.value.kind === FILE_SCENARIO && topology !== undefined)
    throw new Error("--topology is for a live stream, and this scenario has files. Remove it.");
  const page = report === undefined ? undefined : await openReport(report, file);

  const { value: scenario } = first;
  const run =
    scenario.kind === FILE_SCENARIO
      ? runFiles({ ...scenario, seed: seed ?? scenario.seed })
      : runStream(varied(scenario, { seed, topology }));
  console.log(json ? JSON.stringify(run.outcome, (_key, value: unknown) => value ?? null) : run.text);
  if ((await page?.stat())?.isFile()) await page?.truncate();
  await page?.appendFile(run.page());
  await page?.close();
  return run.hasFailed ? 2 : 0;
}

function runStream(scenario: Scenario): Run {
  const outcome = toTheEnd(new Simulation(scenario)).outcome();
  const hasFailed = outcome.invariants.some((verdict) => verdict.outcome === "broken");
  return { outcome, text: text(outcome), page: () => reportPage(outcome), hasFailed };
}

function runFiles(scenario: FileScenario): Run {
  const outcome = toTheEnd(new FileSimulation(scenario)).outcome();
  const titled = { ...linesOf(fileSummary(outcome)), Events: eventLines(outcome.events) };
  const page = (): string => fileReportPage(outcome);
  return { outcome, text: sections(fileHeading(outcome), titled), page, hasFailed: !outcome.isInTime };
}

function toTheEnd<Running extends Simulation | FileSimulation>(simulation: Running): Running {
  const progress = new Progress();
  while (!simulation.isOver) progress.show(simulation.step(), simulation.seconds);
  progress.close();
  return simulation;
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
  return sections(heading(outcome), {
    ...linesOf(summary(outcome)),
    Invariants: invariants.map(
      ({ name, outcome: result, detail }) => `${result}: ${name}${detail ? `. ${detail}` : ""}`,
    ),
    Events: eventLines(events),
  });
}

function linesOf(rows: readonly (readonly [title: string, line: string])[]): Record<string, string[]> {
  return Object.fromEntries(rows.map(([title, line]) => [title, [line]]));
}

function eventLines(events: readonly { second: number; message: string }[]): string[] {
  const more = events.length - EVENTS_SHOWN;
  return [
    ...events.slice(0, EVENTS_SHOWN).map(({ second, message }) => `${second} s: ${message}`),
    ...(more > 0 ? [`And ${more} more, which --json lists.`] : []),
  ];
}
