import { styleText } from "node:util";
import { withoutControlCodes } from "../../common/base/wording.ts";
import type { ChannelStatus } from "../../operator/api/status.ts";
import { audienceLines } from "./audience-lines.ts";
import {
  DIAGNOSTICS_HINT,
  EDIT_REFUSED,
  figuresOf,
  linkOf,
  sourceLines,
  troublesOf,
  type RunEvent,
  type View,
} from "./view.ts";

const MAX_WARNINGS = 4;
const MAX_SITE_LINES = 3;

type Style = Parameters<typeof styleText>[0];
type StyledLine = [text: string, style?: Style];

/** Shows a summary of the channel on a terminal, and redraws it in place. */
export class LiveView implements View {
  readonly #channel: string;
  readonly #file: string;
  readonly #players = new Map<string, string>();
  #status: ChannelStatus | undefined;
  #warnings: string[] = [];
  #refused: readonly string[] = [];
  #drawnRows = 0;

  constructor(channel: string, file: string) {
    this.#channel = channel;
    this.#file = file;
    // The terminal rewraps what was drawn, so the count of rows no longer holds.
    process.stdout.on("resize", () => {
      process.stdout.write("\x1b[H\x1b[J");
      this.#drawnRows = 0;
      this.#draw();
    });
  }

  show(event: RunEvent): void {
    if (event.event === "status") this.#status = event.status;
    else if (event.event === "exit") this.#players.delete(event.name);
    else if (event.role === "edge") this.#players.set(event.name, `${event.http}/`);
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
    this.#draw([[`${this.#channel} stopped.`]]);
  }

  #lines(): StyledLine[] {
    const status = this.#status;
    const figures = status ? figuresOf(status) : [];
    const decision = status?.lastDecision;
    const troubles = status ? troublesOf(status) : ["Starting."];
    const row = (index: 0 | 1): string =>
      figures
        .map((figure) => figure[index].padEnd(Math.max(...figure.map((text) => text.length)) + 2))
        .join("")
        .trimEnd();
    const head: StyledLine[] = [
      [`Halocast  ${this.#channel}`, "bold"],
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
    const foot: StyledLine[] = [
      [""],
      ...[...this.#warnings, ...this.#refused].map((text): StyledLine => [text, "red"]),
      [`Edit ${this.#file} to change the channel. Ctrl-C stops it.`, "dim"],
    ];
    return [...head, ...this.#playerLines(screen().rows - 1 - wrap([...head, ...foot]).length), ...foot];
  }

  #playerLines(room: number): StyledLine[] {
    if (this.#status?.portal) {
      const link = linkOf(this.#status);
      return [link ? [`Watch at ${link}`, "cyan"] : ["Waiting for the portal."], [DIAGNOSTICS_HINT, "dim"]];
    }
    const players = [...this.#players].sort(([a], [b]) => a.localeCompare(b, "en", { numeric: true }));
    const width = Math.max(0, ...players.map(([name]) => name.length));
    const lines = players.map(([name, url]): StyledLine => [`${name.padEnd(width)}  ${url}`, "cyan"]);
    const shown = Math.max(1, room - 1);
    return lines.length <= shown + 1 ? lines : [...lines.slice(0, shown), [`and ${lines.length - shown} more`, "dim"]];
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
