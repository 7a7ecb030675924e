import { readdir, readFile, stat } from "node:fs/promises";
import { basename, isAbsolute, join } from "node:path";
import { unescape } from "node:querystring";
import { decodeText } from "../../../../common/base/text.ts";
import { codeOf, InputError } from "../../../../common/source-url/input-error.ts";

const KEYS = [
  "url",
  "headers",
  "username",
  "password",
  "ca.crt",
  "passphrase",
  "streamKey",
  "tls.crt",
  "tls.key",
] as const;
const MAX_VALUE_BYTES = 64 * 1024;
const HEADER = /^([\w!#$%&'*+.^`|~-]+)[ \t]*:[ \t]*([\t\x20-\x7e]*)$/;

/** What an input's Secret holds. */
export interface Credentials {
  /** A URL that replaces the one in the spec. */
  readonly url?: string;
  /** Headers for an HTTP origin, with their names in lower case. */
  readonly headers?: Record<string, string>;
  readonly username?: string;
  readonly password?: string;
  /** The certificate authorities to trust, in PEM. */
  readonly authorities?: string;
  readonly passphrase?: string;
  readonly streamKey?: string;
  /** The certificate of a listener with TLS, and its key, in PEM. */
  readonly certificate?: string;
  readonly privateKey?: string;
}

/**
 * Reads a Secret from the folder that it is mounted at. Each attempt reads it, so a new value needs no restart. The
 * Secret must have one of `usefulKeys`.
 */
export async function readCredentials(
  folder: string | undefined,
  usefulKeys: readonly string[] = KEYS,
): Promise<Credentials> {
  if (folder === undefined) return {};
  const secret = secretAt(folder);
  const names = (await readdir(folder).catch(() => [])).filter((name) => !name.startsWith("."));
  const keys = KEYS.filter((key) => names.includes(key));
  if (!usefulKeys.some((key) => names.includes(key))) {
    const fault = names.length === 0 ? "is missing or empty" : "has no key that is known";
    throw new InputError(`${secret} ${fault}. It needs one of the keys ${usefulKeys.join(", ")}.`);
  }
  const values: Partial<Record<(typeof KEYS)[number], string>> = {};
  for (const key of keys) values[key] = await readValue(join(folder, key), `${key} in ${secret}`);
  const { headers, "ca.crt": authorities, "tls.crt": certificate, "tls.key": privateKey, ...rest } = values;
  return { ...rest, authorities, certificate, privateKey, headers: headersIn(headers ?? "", secret) };
}

/** The user name and the password for a URL. Each comes from the Secret if that has it, and otherwise from the URL. */
export function loginFor(url: URL, credentials: Credentials): { username: string; password: string } {
  const { username = unescape(url.username), password = unescape(url.password) } = credentials;
  return { username, password };
}

/** A Secret's name in a message. Under `halocast run` the folder is given relative to the manifest. */
export function secretAt(folder: string): string {
  return `the Secret ${basename(folder)}${isAbsolute(folder) ? "" : " (a folder beside the manifest)"}`;
}

/** Reads one key of a Secret, without the final line break that editors and `echo` add. */
async function readValue(path: string, what: string): Promise<string> {
  try {
    if ((await stat(path)).size <= MAX_VALUE_BYTES) return decodeText(await readFile(path)).replace(/\n+$/, "");
  } catch (error) {
    throw new InputError(`cannot read ${what}: ${codeOf(error)}.`);
  }
  throw new InputError(`${what} is larger than the limit of ${MAX_VALUE_BYTES / 1024} KiB.`);
}

function headersIn(text: string, secret: string): Record<string, string> {
  const entries = text.split("\n").flatMap((line, index): [string, string][] => {
    if (line.trim() === "") return [];
    const [, name, value] = HEADER.exec(line.trim()) ?? [];
    if (name !== undefined && value !== undefined) return [[name.toLowerCase(), value]];
    throw new InputError(`line ${index + 1} of headers in ${secret} is not a header. Write it like Name: value`);
  });
  return Object.fromEntries(entries);
}
