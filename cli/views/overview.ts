import type { styleText } from "node:util";
import type { Resource } from "../../operator/api/resources.ts";
import { distributionFiguresOf, slowestLine } from "./transfer-lines.ts";
import { figuresOf, linkOf, poolFiguresOf, troublesOf, type RunEvent } from "./view.ts";

export type StyledLine = [text: string, style?: Parameters<typeof styleText>[0]];
export type StatusEvent = Extract<RunEvent, { event: "status" }>;

/** The figures of a channel that fit a row of 80 columns. */
const CHANNEL_COLUMNS = ["edges", "bitrate", "continuity", "offload"];
const MAX_NOTES = 4;

/**
 * Sums up many resources in about `room` rows: a table for each kind, and then what calls for attention. If not all
 * channels fit, those in trouble are kept.
 */
export function overviewLines(
  resources: readonly Resource[],
  statuses: ReadonlyMap<string, StatusEvent>,
  room: number,
): StyledLine[] {
  const rows = resources.map(({ kind, metadata: { name } }) => ({ kind, name, ...summaryOf(statuses.get(name)) }));
  const notes = shortened(
    [
      ...rows.flatMap(({ name, troubles }) => troubles.map((text): StyledLine => [`${name}: ${text}`, "yellow"])),
      ...rows.flatMap(({ name, link }): StyledLine[] => (link ? [[`${name}: watch at ${link}`, "cyan"]] : [])),
      ...rows.flatMap(({ name, slowest }): StyledLine[] => (slowest ? [[`${name}: ${slowest}`, "dim"]] : [])),
    ],
    MAX_NOTES,
  );
  const pools = table(
    "pool",
    rows.filter(({ kind }) => kind === "EdgePool"),
  );
  const files = table(
    "files",
    rows.filter(({ kind }) => kind === "FileDistribution"),
  );
  const channels = rows.filter(({ kind }) => kind === "StreamChannel");
  // A note is reckoned at two rows, since most wrap.
  const left = Math.max(3, room - pools.length - files.length - 2 * notes.length - 1);
  if (channels.length >= left) channels.sort((a, b) => Number(b.troubles.length > 0) - Number(a.troubles.length > 0));
  return [...pools, ...files, ...shortened(table("channel", channels), left), [""], ...notes];
}

/** Cuts lines down to `room` rows, of which the last says how many are left out. */
export function shortened(lines: readonly StyledLine[], room: number): StyledLine[] {
  const shown = Math.max(1, room - 1);
  if (lines.length <= shown + 1) return [...lines];
  return [...lines.slice(0, shown), [`and ${lines.length - shown} more`, "dim"]];
}

interface Summary {
  readonly state: string;
  readonly figures: readonly (readonly [name: string, value: string])[];
  readonly troubles: readonly string[];
  readonly slowest?: string | undefined;
  readonly link?: string | undefined;
}

function summaryOf(event: StatusEvent | undefined): Summary {
  if (!event) return { state: "Starting", figures: [], troubles: [] };
  const state = event.status.conditions.find(({ type }) => type === "Ready")?.reason ?? "";
  const troubles = troublesOf(event.status);
  if (event.kind === "EdgePool") return { state, troubles, figures: poolFiguresOf(event.status) };
  if (event.kind === "FileDistribution")
    return {
      state,
      troubles,
      figures: distributionFiguresOf(event.status, Date.now()),
      slowest: slowestLine(event.status),
    };
  const figures = figuresOf(event.status).filter(([name]) => CHANNEL_COLUMNS.includes(name));
  const viewers = ["viewers", `${event.status.viewers ?? "-"}`] as const;
  return { state, troubles, figures: [...figures, viewers], link: linkOf(event.status) };
}

function table(noun: string, rows: readonly (Summary & { name: string })[]): StyledLine[] {
  if (rows.length === 0) return [];
  const titles = [
    noun,
    "state",
    ...(rows.find(({ figures }) => figures.length > 0)?.figures ?? []).map(([name]) => name),
  ];
  const cells = rows.map(({ name, state, figures }) => [name, state, ...figures.map(([, value]) => value)]);
  const widths = titles.map((title, column) => Math.max(title.length, ...cells.map((row) => row[column]?.length ?? 0)));
  const line = (row: readonly string[] = []): string =>
    row
      .map((text, column) => text.padEnd(widths[column] ?? 0))
      .join("  ")
      .trimEnd();
  return [
    [line(titles).toUpperCase(), "dim"],
    ...rows.map(({ troubles }, index): StyledLine => [line(cells[index]), troubles.length > 0 ? "yellow" : undefined]),
  ];
}
