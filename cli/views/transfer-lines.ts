// How a distribution's progress is shown, by `halocast status` and under `halocast run`.
import { formatBytes } from "../../common/base/units.ts";
import { counted, money, named } from "../../common/base/wording.ts";
import type { DistributionStatus, EdgeStanding } from "../../operator/api/distribution-status.ts";
import { bar } from "./progress.ts";

/** The progress bar, with what is complete and when the rest should be. */
export function progressLines(status: DistributionStatus, nowMs: number): string[] {
  const { progress, bytes, edges, completeEdges, releasedEdges, rate, expectedFinish, completionTime } = status;
  const finish =
    expectedFinish && `Expected to finish at ${expectedFinish}, in ${spanOf(Date.parse(expectedFinish) - nowMs)}`;
  return [
    progress !== undefined &&
      `${bar(progress / 100)} ${progress}% of ${formatBytes(bytes ?? 0)} on ${counted(edges, "edge")}`,
    completeEdges !== undefined &&
      `${completeEdges} complete, ${releasedEdges} showing the files${rate ? `; receiving ${rate}bit/s in all` : ""}`,
    rate ? finish : completionTime && `Completed at ${completionTime}`,
  ].filter((line) => typeof line === "string");
}

export function slowestLines({ slowest = [] }: DistributionStatus): string[] {
  return slowest.map(({ name, progress, rate }) => `${name}  ${progress ?? "-"}% at ${rate}bit/s`);
}

/** The edges that lack a file and are not receiving, by their state. */
export function missingLines({ missing = [] }: DistributionStatus): string[] {
  const idle = missing.filter(({ state }) => state !== "Receiving");
  const causeOf = ({ state, problem }: EdgeStanding): string => (problem ? `${state} (${problem})` : state);
  return [...new Set(idle.map(causeOf))].map((cause) => {
    const names = idle.filter((edge) => causeOf(edge) === cause).map(({ name }) => name);
    return `${cause}: ${names.join(", ")}`;
  });
}

export function costLines({ ledger }: DistributionStatus): string[] {
  if (!ledger) return [];
  const { total, podHours, egressGB, angelGB } = ledger;
  return [
    `${money(total)} so far, for ${podHours} pod-hours and ${egressGB} GB from the cloud, ${angelGB} GB of it from angels`,
  ];
}

/** The figures of a row in a table. */
export function distributionFiguresOf(status: DistributionStatus, nowMs: number): [name: string, value: string][] {
  const { progress, releasedEdges, edges, angels, expectedFinish, rate } = status;
  return [
    ["progress", progress === undefined ? "-" : `${bar(progress / 100, 10)} ${progress}%`],
    ["showing", `${releasedEdges ?? "-"}/${edges}`],
    ["angels", `${angels}`],
    ["left", expectedFinish && rate ? spanOf(Date.parse(expectedFinish) - nowMs) : "-"],
  ];
}

/** The slowest edges in one line, if the progress of any that is receiving is known. */
export function slowestLine({ slowest = [] }: DistributionStatus): string | undefined {
  const known = slowest.filter(({ progress }) => progress !== undefined).slice(0, 3);
  if (known.length === 0) return undefined;
  return `slowest: ${named(known.map(({ name, progress }) => `${name} (${progress}%)`))}`;
}

function spanOf(ms: number): string {
  const seconds = Math.max(0, Math.round(ms / 1000));
  const minutes = Math.round(seconds / 60);
  if (seconds < 120) return `${seconds} s`;
  return minutes < 120 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}
