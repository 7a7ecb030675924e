import { InputError } from "./input-error.ts";
import type { SessionLocation } from "./source-url.ts";

/** All that an SRT URL can set, and the form of each. */
const FORMS = {
  passphrase: { form: /^[\x20-\x7e]{10,64}$/, wanted: "10 to 64 ASCII characters" },
  pbkeylen: { form: /^(16|24|32)$/, wanted: "16, 24 or 32" },
  latency: { form: /^\d{1,8}$/, wanted: "a number of microseconds, like 200000" },
  streamid: { form: /^\P{Cc}{1,512}$/u, wanted: "1 to 512 characters" },
};

export type SrtOptions = Partial<Record<keyof typeof FORMS, string>>;

/** The SRT options in a URL's query, with the Secret's passphrase in place of the URL's. Throws for a bad option. */
export function srtOptionsOf({ options }: SessionLocation, { passphrase }: { passphrase?: string }): SrtOptions {
  const entries = Object.entries(FORMS).flatMap(([name, { form, wanted }]): [string, string][] => {
    const value = (name === "passphrase" ? passphrase : undefined) ?? options.get(name);
    if (value !== undefined && !form.test(value)) throw new InputError(`the SRT ${name} must be ${wanted}.`);
    return value === undefined ? [] : [[name, value]];
  });
  return Object.fromEntries(entries);
}
