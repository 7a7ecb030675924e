/** A count with its noun, as in "1 edge" or "2 edges". */
export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

/** Lists the first three of `count` names. */
export function named(names: readonly string[], count = names.length): string {
  const shown = names.slice(0, 3);
  return shown.join(", ") + (count > shown.length ? ` and ${count - shown.length} more` : "");
}

/** Ends text from elsewhere with a full stop, so that another sentence can follow it. */
export function sentence(text: string): string {
  return /[.!?]$/.test(text) ? text : `${text}.`;
}

export function round(value: number, digits: number): number {
  return Number(value.toFixed(digits));
}

/** Writes a time in RFC 3339 and whole seconds, as Kubernetes does. */
export function timestamp(nowMs: number): string {
  return new Date(nowMs).toISOString().replace(/\.\d+Z$/, "Z");
}

/** Writes a percentage, rounded down so that a miss never shows as 100. */
export function percent(value: number): string {
  return `${Math.floor(round(value * 100, 6)) / 100}%`;
}

/** Writes a cost to the hundredth, or to three figures where that says more. */
export function money(value: number): string {
  return value >= 1 || value === 0 ? value.toFixed(2) : value.toFixed(Math.min(6, 2 - Math.floor(Math.log10(value))));
}

/** Replaces control codes with spaces. Text from a file, an origin or a cluster must not control the terminal. */
export function withoutControlCodes(text: string): string {
  return text.replace(/\p{Cc}/gu, " ");
}
