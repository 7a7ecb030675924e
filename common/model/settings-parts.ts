// A pod starts with its settings, in JSON, in its environment. Long settings are cut into parts, each with a key of the
// ConfigMap and a variable of its own, because Linux limits the length of one variable.

/** The longest value of an environment variable. Linux starts no program with one of 128 KiB, name included. */
export const MAX_VARIABLE_BYTES = 127 * 1024;

/** The names of the parts, in their order. Four hold the longest settings that the schemas admit. */
export const SETTINGS_PARTS = [
  { key: "settings", variable: "HALOCAST_SETTINGS" },
  ...[2, 3, 4].map((number) => ({ key: `settings-${number}`, variable: `HALOCAST_SETTINGS_${number}` })),
];

type Naming = keyof (typeof SETTINGS_PARTS)[number];

/** Cuts settings into as few parts as will do, by the parts' names. No part ends within a character. */
export function splitSettings(json: string, naming: Naming): Record<string, string> {
  const parts: Record<string, string> = {};
  let rest = json;
  for (const names of SETTINGS_PARTS) {
    const fits = Buffer.byteLength(rest) <= MAX_VARIABLE_BYTES;
    const length = fits ? rest.length : new TextEncoder().encodeInto(rest, new Uint8Array(MAX_VARIABLE_BYTES)).read;
    parts[names[naming]] = rest.slice(0, length);
    if (fits) return parts;
    rest = rest.slice(length);
  }
  throw new Error(
    `the settings take over ${SETTINGS_PARTS.length * MAX_VARIABLE_BYTES} bytes. Shorten the spec's lists`,
  );
}

/** Puts the parts together again. With no parts, it gives an empty string. */
export function joinSettings(parts: Readonly<Record<string, string | undefined>> | undefined, naming: Naming): string {
  return SETTINGS_PARTS.map((names) => parts?.[names[naming]] ?? "").join("");
}
