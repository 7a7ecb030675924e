import type { Outcome, Point } from "../measure/outcome.ts";
import { htmlDocument } from "./document.ts";
import { escaped } from "../../common/base/escaped.ts";
import { plot, type Plot, type Series } from "./plot.ts";
import { heading, summary } from "./summary.ts";

const MAX_EVENTS = 500;

/** The report as one HTML file, with no script and nothing to fetch. */
export function reportPage(outcome: Outcome): string {
  const { invariants, events } = outcome;
  const body = `<h1>${escaped(heading(outcome))}</h1>
<table>${summary(outcome)
    .map(([name, text]) => row(name, text))
    .join("\n")}</table>
${plots(outcome).map(plot).join("\n")}
<h2>Invariants</h2>
<table>${invariants.map(({ name, outcome: result, detail }) => row(result, detail ? `${name}. ${detail}` : name, result)).join("\n")}</table>
${eventsTable(events)}`;
  return htmlDocument(outcome.name, body);
}

export function row(name: string, text: string, style = ""): string {
  return `<tr class="${style}"><th>${escaped(name)}</th><td>${escaped(text)}</td></tr>`;
}

export function eventsTable(events: readonly { second: number; message: string }[]): string {
  const more = events.length > MAX_EVENTS ? row("", `And ${events.length - MAX_EVENTS} more, which --json lists.`) : "";
  return `<h2>Events</h2>
<p>${events.length > 0 ? "Faults are the dotted lines in the plots." : "None."}</p>
<table>${events
    .slice(0, MAX_EVENTS)
    .map(({ second, message }) => row(`${second} s`, message))
    .join("\n")}${more}</table>`;
}

function plots({ timeline, target, events }: Outcome): Plot[] {
  const line = (label: string, valueOf: (point: Point) => number | undefined, isDashed = false): Series => ({
    label,
    values: timeline.map(valueOf),
    isDashed,
  });
  const marks = events.filter(({ isFault }) => isFault).map(({ second }) => second);
  return [
    {
      title: "Continuity, %",
      top: 100,
      series: [line("on time", (point) => point.continuity), line("target", () => target.continuity, true)],
    },
    {
      title: "Edges with 99% of their blocks, %",
      top: 100,
      series: [line("in each second", (point) => point.wellServed)],
    },
    {
      title: "Edges",
      series: [
        line("running", (point) => point.edges),
        line("watching", (point) => point.watchingEdges),
        line("found to have less than they declare", (point) => point.overstatedEdges),
      ],
    },
    {
      title: "Rented pods",
      series: [
        line("angels", (point) => point.angels),
        line("helpers", (point) => point.helpers),
        line("still starting", (point) => point.starting, true),
      ],
    },
    {
      title: "From the cloud, Mbit/s",
      span: 2,
      series: [
        line("all", ({ cloudBps: { source, angel, helper, store } }) => (source + angel + helper + store) / 1e6),
        line("floor", (point) => point.floorBps / 1e6, true),
        line("angels and helpers", ({ cloudBps }) => (cloudBps.angel + cloudBps.helper) / 1e6),
        line("store", ({ cloudBps }) => cloudBps.store / 1e6),
      ],
    },
    { title: "Across zones, Mbit/s", span: 2, series: [line("between edges", (point) => point.crossZoneBps / 1e6)] },
    {
      title: "Control, a second",
      series: [
        line("the registrar's messages", (point) => point.registrarMessages),
        line("changes of parent", (point) => point.parentSwitches),
      ],
    },
    {
      title: "Delay, ms",
      span: 2,
      series: [line("median", (point) => point.delayMs.median), line("99%", (point) => point.delayMs.p99)],
    },
    { title: "Cost an hour", span: 2, series: [line("pods, egress and requests", (point) => point.costPerHour)] },
  ].map((one) => ({ ...one, marks }));
}
