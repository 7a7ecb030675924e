// The words and the page of a simulated distribution.
import { escaped } from "../../common/base/escaped.ts";
import { formatBytes, formatDuration } from "../../common/base/units.ts";
import { counted, money } from "../../common/base/wording.ts";
import { TERMS } from "../../operator/deadline/bound.ts";
import type { FileOutcome, FilePoint } from "../transfer/file-outcome.ts";
import { htmlDocument } from "./document.ts";
import { eventsTable, row } from "./page.ts";
import { plot } from "./plot.ts";

export function fileHeading({ name, bytes, edges, seed }: FileOutcome): string {
  return `${name}: ${formatBytes(bytes)} to ${counted(edges, "edge")}, simulated with seed ${seed}`;
}

export function fileSummary(outcome: FileOutcome): [title: string, text: string][] {
  const { edges, completeEdges, finishSeconds, deadlineSeconds, bound, mostAngels, sentBytes, costs } = outcome;
  const time = (seconds: number): string => formatDuration(1000 * seconds);
  const finish =
    finishSeconds === undefined
      ? `only ${completeEdges} of ${counted(edges, "edge")} had the files after ${time(outcome.timeline.length)}`
      : `every edge had the files after ${time(finishSeconds)}`;
  const deadline = deadlineSeconds === undefined ? "" : `; the deadline was ${outcome.isInTime ? "met" : "missed"}`;
  const needed = deadlineSeconds === undefined ? "" : `; the theorem gives ${formatBytes(bound.angelBytes)}`;
  return [
    ["Time", finish + deadline],
    ["Bound", `${time(bound.seconds)} without angels, for ${TERMS[bound.term]}`],
    ["Angels", mostAngels > 0 ? `up to ${mostAngels}, which sent ${formatBytes(sentBytes.angels)}${needed}` : "none"],
    ["Sent", `${formatBytes(sentBytes.source)} by the source, and ${formatBytes(sentBytes.edges)} by edges`],
    ["Cost", `${money(costs.total)}, against ${money(costs.withoutPeers)} if every edge downloaded from the cloud`],
  ];
}

export function fileReportPage(outcome: FileOutcome): string {
  const { timeline, events } = outcome;
  const marks = events.filter(({ kind }) => kind === "Fault").map(({ second }) => second);
  const rate = (label: keyof FilePoint["sentBytes"]): { label: string; values: number[] } => ({
    label,
    values: timeline.map(({ sentBytes }, at) => 8e-6 * (sentBytes[label] - (timeline[at - 1]?.sentBytes[label] ?? 0))),
  });
  const plots = [
    { title: "Progress, %", series: [{ label: "held", values: timeline.map(({ progress }) => progress) }] },
    { title: "Upload, Mbit/s", series: [rate("edges"), rate("source"), rate("angels")] },
    { title: "Angels", series: [{ label: "rented", values: timeline.map(({ angels }) => angels) }], leastTop: 5 },
  ];
  const summary = fileSummary(outcome).map(([title, text]) => row(title, text));
  const body = `<h1>${escaped(fileHeading(outcome))}</h1>
<table>${summary.join("\n")}</table>
${plots.map((one) => plot({ ...one, marks })).join("\n")}
${eventsTable(events)}`;
  return htmlDocument(outcome.name, body);
}
