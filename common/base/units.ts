/** Kubernetes quantities that make sense as bit/s. */
export const RATE_PATTERN = /^([0-9]+(?:[.][0-9]+)?)(?:(k|M|G|Ki|Mi|Gi)|[eE]([0-9]{1,2}))?$/;
/** Go durations, from milliseconds up. */
export const DURATION_PATTERN = /^(?:[0-9]+(?:[.][0-9]+)?(?:ms|s|m|h))+$/;
/** The most characters in a rate or a duration. */
export const MAX_FIGURE_LENGTH = 32;

const RATE_FACTORS: Record<string, number> = { k: 1e3, M: 1e6, G: 1e9, Ki: 2 ** 10, Mi: 2 ** 20, Gi: 2 ** 30 };
const DURATION_FACTORS: Record<string, number> = { ms: 1, s: 1e3, m: 60e3, h: 3600e3 };

/** Parses a rate into bit/s. Returns NaN for anything that is not a rate. */
export function parseRateBps(rate: string | number): number {
  if (typeof rate === "number") return Number.isInteger(rate) ? rate : NaN;
  if (rate.length > MAX_FIGURE_LENGTH) return NaN;
  const [, digits, suffix = "", exponent = 0] = RATE_PATTERN.exec(rate) ?? [];
  return decimal(Number(digits) * (RATE_FACTORS[suffix] ?? 10 ** Number(exponent)));
}

/** Parses a duration into milliseconds. Returns NaN for anything that is not a duration. */
export function parseDurationMs(duration: string): number {
  if (duration.length > MAX_FIGURE_LENGTH || !DURATION_PATTERN.test(duration)) return NaN;
  const parts = [...duration.matchAll(/([\d.]+)(ms|s|m|h)/g)];
  return decimal(parts.reduce((sum, [, digits, unit = ""]) => sum + Number(digits) * (DURATION_FACTORS[unit] ?? 0), 0));
}

/** Parses a size into bytes. It is written as a rate is, like 512Mi or 20G. Returns NaN for anything else. */
export function parseBytes(size: string): number {
  return /[kMGi]$/.test(size) ? Math.floor(parseRateBps(size)) : NaN;
}

export function formatRate(bps: number): string {
  const [factor, suffix] = bps >= 1e9 ? [1e9, "G"] : bps >= 1e6 ? [1e6, "M"] : [1e3, "k"];
  return `${Number((bps / factor).toPrecision(3))}${suffix}`;
}

/** Writes a size to three figures, in powers of 1000, as in "1.5 GB". */
export function formatBytes(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, Number(bytes.toPrecision(3)))) / 3));
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

/** Writes a length of time for a person, as in "8.5 s", "12 min 5 s" or "3 h 20 min". */
export function formatDuration(ms: number): string {
  const [seconds, minutes] = [Math.round(ms / 1000), Math.round(ms / 60e3)];
  if (seconds < 120) return `${Number((ms / 1000).toFixed(1))} s`;
  if (minutes < 60) return `${Math.floor(seconds / 60)} min ${seconds % 60} s`;
  return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

/** Rounds away floating-point error, so that a figure exactly on a limit passes here as it does in the API server. */
function decimal(value: number): number {
  return Number(value.toPrecision(14));
}
