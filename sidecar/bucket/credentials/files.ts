import { readFile, stat } from "node:fs/promises";
import { decodeText } from "../../../common/base/text.ts";
import { Failure } from "../request/failure.ts";
import { MAX_CREDENTIAL_BYTES } from "./source.ts";

/** Reads a key or a token, without the line break that often ends such a file. A missing file gives nothing. */
export async function readValue(path: string): Promise<string | undefined> {
  try {
    if ((await stat(path)).size <= MAX_CREDENTIAL_BYTES) return decodeText(await readFile(path)).trim();
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === "ENOENT") return undefined;
    throw new Failure("invalid", `${path} cannot be read (${code})`);
  }
  throw new Failure("invalid", `${path} is over the limit of ${MAX_CREDENTIAL_BYTES / 1024} KiB`);
}

/** Reads a service account's token. The kubelet replaces it in time, so it is read anew for each use. */
export async function readToken(path: string): Promise<string> {
  const token = await readValue(path);
  if (!token) throw new Failure("invalid", `the token ${path} is missing or empty`);
  return token;
}
