import { styleText } from "node:util";
import { withoutControlCodes } from "../../common/base/wording.ts";
import type { Resource } from "../../operator/api/resources.ts";
import type { ChannelStatus } from "../../operator/api/status.ts";
import { audienceLines } from "./audience-lines.ts";
import { overviewLines, shortened, type StatusEvent, type StyledLine } from "./overview.ts";
import {
  DIAGNOSTICS_HINT,
  EDIT_REFUSED,
  figuresOf,
  linkOf,
  sourceLines,
  startUrlOf,
  troublesOf,
  type RunEvent,
  type View,
} from "./view.ts";

const MAX_WARNINGS = 4;
const MAX_SITE_LINES = 3;
/** The rows for edges under a table of many resources. */
const OVERVIEW_PLAYER_ROWS = 4;

/** Shows a summary of what runs on a terminal, and redraws it in place. */
export class LiveView implements View {
  readonly #file: string;
  readonly #players = new Map<string, string>();
  readonly #statuses = new Map<string, StatusEvent>();
  #resources: readonly Resource[] = [];
  #warnings: string[] = [];
  #refused: readonly string[] = [];
  #drawnRows = 0;

  constructor(file: string) {
    this.#file = file;
    // The terminal rewraps what was drawn, so the count of rows no longer holds.
    process.stdout.on("resize", () => {
      process.stdout.write("\x1b[H\x1b[J");
      this.#drawnRows = 0;
      this.#draw();
    });
  }

  expect(resources: readonly Resource[]): void {
    this.#resources = resources;
  }

  show(event: RunEvent): void {
    if (event.event === "status") this.#statuses.set(event.name, event);
    else if (event.event === "removed") this.#statuses.delete(event.name);
    else if (event.event === "exit") this.#players.delete(event.name);
    else if (event.role === "edge") this.#players.set(event.name, startUrlOf(event));
    this.#draw();
  }

  warn(text: string): void {
    this.#warnings = [...this.#warnings, text].slice(-MAX_WARNINGS);
    this.#draw();
  }

  refuse(problems: readonly string[]): void {
    this.#refused = problems.length > 0 ? [...problems.slice(0, MAX_WARNINGS), EDIT_REFUSED] : [];
    this.#draw();
  }

  close(): void {
    this.#draw([[`${this.#title} stopped.`]]);
  }

  get #title(): string {
    const [first, second] = this.#resources;
    return first && !second ? first.metadata.name : this.#file;
  }

  #lines(): StyledLine[] {
    const [first, second] = this.#resources;
    const isOneChannel = first?.kind === "StreamChannel" && !second;
    const foot: StyledLine[] = [
      [""],
      ...[...this.#warnings, ...this.#refused].map((text): StyledLine => [text, "red"]),
      [`Edit ${this.#file} to change ${isOneChannel ? "the channel" : "what runs"}. Ctrl-C stops it.`, "dim"],
    ];
    const room = screen().rows - 1 - wrap(foot).length;
    if (!isOneChannel) return [...this.#overview(room), ...foot];
    const event = this.#statuses.get(first.metadata.name);
    return [...this.#channelLines(event?.kind === "StreamChannel" ? event.status : undefined, room), ...foot];
  }

  #overview(room: number): StyledLine[] {
    const playerRows = Math.min(this.#players.size, OVERVIEW_PLAYER_ROWS);
    const head: StyledLine[] = [
      [`Halocast  ${this.#title}`, "bold"],
      ...overviewLines(this.#resources, this.#statuses, room - 1 - playerRows),
    ];
    return [...head, ...this.#playerLines(room - wrap(head).length)];
  }

  #channelLines(status: ChannelStatus | undefined, room: number): StyledLine[] {
    const figures = status ? figuresOf(status) : [];
    const decision = status?.lastDecision;
    const troubles = status ? troublesOf(status) : ["Starting."];
    const row = (index: 0 | 1): string =>
      figures
        .map((figure) => figure[index].padEnd(Math.max(...figure.map((text) => text.length)) + 2))
        .join("")
        .trimEnd();
    const head: StyledLine[] = [
      [`Halocast  ${this.#title}`, "bold"],
      ...(troubles.length > 0
        ? troubles.map((text): StyledLine => [text, "yellow"])
        : [["Streaming", "green"] satisfies StyledLine]),
      ...(status ? sourceLines(status) : []).map((text): StyledLine => [text, "dim"]),
      [""],
      [row(0).toUpperCase(), "dim"],
      [row(1), "bold"],
      ...(status ? audienceLines(status, MAX_SITE_LINES) : []).map((text): StyledLine => [text]),
      [decision ? `At ${new Date(decision.time).toLocaleTimeString()}: ${decision.message}` : "", "dim"],
      [""],
    ];
    if (!status?.portal) return [...head, ...this.#playerLines(room - wrap(head).length)];
    const link = linkOf(status);
    return [...head, link ? [`Watch at ${link}`, "cyan"] : ["Waiting for the portal."], [DIAGNOSTICS_HINT, "dim"]];
  }

  #playerLines(room: number): StyledLine[] {
    const players = [...this.#players].sort(([a], [b]) => a.localeCompare(b, "en", { numeric: true }));
    const width = Math.max(0, ...players.map(([name]) => name.length));
    const lines = players.map(([name, url]): StyledLine => [`${name.padEnd(width)}  ${url}`, "cyan"]);
    return shortened(lines, room);
  }

  #draw(lines: readonly StyledLine[] = this.#lines()): void {
    const rows = wrap(lines).slice(0, screen().rows - 1);
    const styled = rows.map(([text, style]) => (style && process.stdout.hasColors() ? styleText(style, text) : text));
    const up = this.#drawnRows > 0 ? `\x1b[${this.#drawnRows}A` : "";
    process.stdout.write(`${up}\r${styled.map((text) => `${text}\x1b[K\n`).join("")}\x1b[J`);
    this.#drawnRows = rows.length;
  }
}

/** The size of the terminal, with a fallback because some pseudo-terminals report 0. */
function screen(): { rows: number; columns: number } {
  return { rows: process.stdout.rows || 24, columns: process.stdout.columns || 80 };
}

/** Wraps lines to the terminal's width, because the redraw must know how many rows it wrote. */
function wrap(lines: readonly StyledLine[]): StyledLine[] {
  const width = Math.max(1, screen().columns - 1);
  const rowPattern = new RegExp(`.{1,${width}}(?=\\s|$)|.{1,${width}}`, "gu");
  return lines.flatMap(([text, style]) =>
    (withoutControlCodes(text).match(rowPattern) ?? [""]).map((row): StyledLine => [row.trimStart(), style]),
  );
}
