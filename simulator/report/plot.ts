import { escaped } from "../../common/base/escaped.ts";

const SIZE = { width: 760, height: 220, left: 56, right: 12, top: 10, bottom: 26 };
/** The most points in a line. A longer run is drawn from the means of several seconds. */
const MAX_POINTS = 600;

export interface Series {
  readonly label: string;
  /** One value a second, with a gap where there is nothing to show. */
  readonly values: readonly (number | undefined)[];
  readonly isDashed?: boolean;
}

export interface Plot {
  readonly title: string;
  readonly series: readonly Series[];
  /** For a percentage near its top: the axis ends here, and does not begin at 0. */
  readonly top?: number;
  /** The fewest seconds that a point is the mean of, to even out keyframes. */
  readonly span?: number;
  /** Seconds to mark with a vertical line. */
  readonly marks: readonly number[];
  /** The least value that the axis reaches. */
  readonly leastTop?: number;
  /** Where the values are not one a second: the labels of the time axis, each with its place among the values. */
  readonly labels?: readonly (readonly [place: number, text: string])[];
}

/** A line chart as inline SVG, with its legend. Colours come from the page's classes `s0` to `s4`. */
export function plot({ title, series, top, span = 1, marks, leastTop = 1e-9, labels }: Plot): string {
  const seconds = Math.max(1, ...series.map(({ values }) => values.length));
  const lines = series.map(({ values }) => thinned(values, span));
  const known = lines.flat().flatMap(([, value]) => value ?? []);
  const levels =
    top === undefined ? ticks(0, Math.max(...known, leastTop)) : ticksUpTo(top, Math.min(...known, top - 0.2));
  const [low = 0, high = 1] = [levels[0], levels.at(-1)];
  const x = (second: number): string =>
    (SIZE.left + (second / seconds) * (SIZE.width - SIZE.left - SIZE.right)).toFixed(1);
  const y = (value: number): string =>
    (SIZE.top + ((high - value) / (high - low)) * (SIZE.height - SIZE.top - SIZE.bottom)).toFixed(1);

  const path = (points: [number, number | undefined][]): string =>
    points
      .map(([second, value], index) =>
        value === undefined ? "" : `${points[index - 1]?.[1] === undefined ? "M" : "L"}${x(second)} ${y(value)}`,
      )
      .join("");
  const classOf = (index: number): string => `s${index}${series[index]?.isDashed ? " dashed" : ""}`;
  const drawing = [
    ...levels.map(
      (level) =>
        `<path class="grid" d="M${x(0)} ${y(level)}H${x(seconds)}"/><text x="${SIZE.left - 6}" y="${y(level)}" dy="4" text-anchor="end">${level}</text>`,
    ),
    ...(labels ?? secondLabels(seconds)).map(
      ([second, text]) =>
        `<text x="${x(second)}" y="${SIZE.height - 8}" text-anchor="${second > 0.98 * seconds ? "end" : "middle"}">${escaped(text)}</text>`,
    ),
    ...marks.map((second) => `<path class="mark" d="M${x(second)} ${y(low)}V${y(high)}"/>`),
    ...lines.map((points, index) => `<path class="line ${classOf(index)}" d="${path(points)}"/>`),
  ];
  const legend = series.map(({ label }, index) => `<span class="key ${classOf(index)}">${escaped(label)}</span>`);
  return (
    `<figure><figcaption><b>${escaped(title)}</b> ${legend.join(" ")}</figcaption>` +
    `<svg viewBox="0 0 ${SIZE.width} ${SIZE.height}" role="img" aria-label="${escaped(title)}">${drawing.join("")}</svg></figure>`
  );
}

function secondLabels(seconds: number): [number, string][] {
  return ticks(0, seconds)
    .filter((second) => second <= seconds)
    .map((second) => [second, `${second} s`]);
}

function thinned(values: Series["values"], least: number): [number, number | undefined][] {
  const span = Math.max(least, Math.ceil(values.length / MAX_POINTS));
  return Array.from({ length: Math.ceil(values.length / span) }, (_, index) => {
    const known = values.slice(index * span, (index + 1) * span).flatMap((value) => value ?? []);
    const mean = known.length > 0 ? known.reduce((a, b) => a + b) / known.length : undefined;
    return [Math.min(values.length, (index + 1) * span), mean];
  });
}

/** Round numbers that cover a range. */
function ticks(from: number, to: number): number[] {
  const power = 10 ** Math.floor(Math.log10((to - from) / 5));
  const step = power * ([1, 2, 5].find((factor) => power * factor * 5 >= to - from) ?? 10);
  return Array.from({ length: Math.ceil((to - from) / step) + 1 }, (_, index) =>
    Number((from + index * step).toPrecision(10)),
  );
}

function ticksUpTo(top: number, from: number): number[] {
  return ticks(0, top - from)
    .map((below) => Number((top - below).toPrecision(10)))
    .reverse();
}
