import { withoutControlCodes } from "../../common/base/wording.ts";

/** Lays out rows under their headings, as kubectl does. An empty cell shows a dash, so that scripts can split a line. */
export function table<Row>(columns: Readonly<Record<string, (row: Row) => string>>, rows: readonly Row[]): string {
  const cellsOf = (row: Row): string[] => Object.values(columns).map((cell) => withoutControlCodes(cell(row)) || "-");
  const lines = [Object.keys(columns), ...rows.map(cellsOf)];
  const widths = Object.keys(columns).map((_, index) =>
    lines.reduce((most, cells) => Math.max(most, cells[index]?.length ?? 0), 0),
  );
  const padded = (cells: string[]): string => cells.map((cell, index) => cell.padEnd(widths[index] ?? 0)).join("   ");
  return lines.map((cells) => padded(cells).trimEnd()).join("\n");
}

/** Prints a list to standard output. It exits when the reader has gone, as in `halocast edges tv | head`. */
export function printList(text: string): void {
  process.stdout.on("error", () => process.exit(0));
  if (text) console.log(text);
}
