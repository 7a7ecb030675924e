/** Kubernetes quantities that make sense as bit/s. */
export const RATE_PATTERN = /^([0-9]+(?:\.[0-9]+)?(?:[eE][0-9]+)?)(k|M|G|Ki|Mi|Gi)?$/;
/** Go durations, from milliseconds up. */
export const DURATION_PATTERN = /^(?:[0-9]+(?:\.[0-9]+)?(?:ms|s|m|h))+$/;

const RATE_FACTORS: Record<string, number> = { k: 1e3, M: 1e6, G: 1e9, Ki: 2 ** 10, Mi: 2 ** 20, Gi: 2 ** 30 };
const DURATION_FACTORS: Record<string, number> = { ms: 1, s: 1e3, m: 60e3, h: 3600e3 };

/** Returns NaN for anything that is not a rate. */
export function parseRateBps(rate: string | number): number {
  if (typeof rate === "number") return Number.isInteger(rate) ? rate : NaN;
  const [, digits, suffix = ""] = RATE_PATTERN.exec(rate) ?? [];
  return Math.round(Number(digits) * (RATE_FACTORS[suffix] ?? 1));
}

/** Returns NaN for anything that is not a duration. */
export function parseDurationMs(duration: string): number {
  if (!DURATION_PATTERN.test(duration)) return NaN;
  const parts = [...duration.matchAll(/([\d.]+)(ms|s|m|h)/g)];
  return Math.round(
    parts.reduce((sum, [, digits, unit = ""]) => sum + Number(digits) * (DURATION_FACTORS[unit] ?? 0), 0),
  );
}

export function formatRate(bps: number): string {
  const [factor, suffix] = bps >= 1e9 ? [1e9, "G"] : bps >= 1e6 ? [1e6, "M"] : [1e3, "k"];
  return `${Number((bps / factor).toPrecision(3))}${suffix}`;
}
