const shown = (value) => String(Number(value.toFixed(3)));

export const atLeast = (limit) => ({ text: `>= ${shown(limit)}`, isMet: (value) => value >= limit });
export const atMost = (limit) => ({ text: `<= ${shown(limit)}`, isMet: (value) => value <= limit });
export const under = (limit) => ({ text: `< ${shown(limit)}`, isMet: (value) => value < limit });

/** Each row is a name, a figure and perhaps a target. A miss sets the exit code. */
export function printRows(rows) {
  for (const [name, value, target] of rows) {
    const verdict = target ? `${target.text.padEnd(9)}${target.isMet(value) ? "met" : "MISSED"}` : "";
    console.log(`  ${name.padEnd(34)}${shown(value).padStart(8)}  ${verdict}`.trimEnd());
    if (target && !target.isMet(value)) process.exitCode = 1;
  }
}
