// The README's plot, drawn from the table in docs/benchmarks.md so that the two cannot differ.
import { readFileSync } from "node:fs";
import { escaped } from "../common/base/escaped.ts";

const LAYOUT = { width: 860, left: 16, barsFrom: 330, unit: 170, top: 58, row: 46, bar: 20 };
const COLOURS = { ink: "#1f2328", faint: "#59636e", less: "#1a7f5a", more: "#b0601a" };

interface Row {
  readonly work: string;
  readonly rival: string;
  /** What Halocast spends, where the rival spends 1. */
  readonly cost: number;
}

function readRows(): Row[] {
  const page = readFileSync(new URL("../docs/benchmarks.md", import.meta.url), "utf8");
  const table = /^## Side by side\n[^|]*((?:\|.*\n)+)/m.exec(page)?.[1];
  if (!table) throw new Error("docs/benchmarks.md has no table under Side by side");
  return table
    .trim()
    .split("\n")
    .slice(2)
    .map((line) => {
      const [, work = "", rival = "", , , ratio, target = ""] = line.replaceAll("`", "").split(/\s*\|\s*/);
      return { work, rival, cost: target.endsWith("or more") ? 1 / Number(ratio) : Number(ratio) };
    });
}

function text(x: number, y: number, words: string, attributes = ""): string {
  return `<text x="${x}" y="${y}"${attributes}>${escaped(words)}</text>`;
}

function barOf({ work, rival, cost }: Row, index: number): string[] {
  const { left, barsFrom, unit, top, row, bar } = LAYOUT;
  const [y, width] = [top + index * row, Math.round(cost * unit)];
  return [
    text(left, y + 9, work.split(", ")[0] ?? ""),
    text(left, y + 26, `against ${rival}`, ` fill="${COLOURS.faint}" font-size="12"`),
    `<rect x="${barsFrom}" y="${y}" width="${width}" height="${bar}" fill="${cost < 1 ? COLOURS.less : COLOURS.more}"/>`,
    text(barsFrom + width + 6, y + 15, cost.toFixed(2)),
  ];
}

export function sideBySidePlot(): string {
  const { width, left, barsFrom, unit, top, row } = LAYOUT;
  const rows = readRows();
  const [height, parity] = [top + rows.length * row, barsFrom + unit];
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" font-family="sans-serif" font-size="14" fill="${COLOURS.ink}">`,
    `<rect width="${width}" height="${height}" fill="#fff"/>`,
    text(left, 26, "What Halocast spends on the same work, measured. Shorter is better.", ` font-weight="bold"`),
    `<path d="M${parity} ${top - 6}V${height - 14}" stroke="${COLOURS.faint}" stroke-dasharray="3 3"/>`,
    text(parity, top - 11, "the alternative", ` fill="${COLOURS.faint}" font-size="12" text-anchor="middle"`),
    ...rows.flatMap(barOf),
    "</svg>\n",
  ].join("\n");
}
