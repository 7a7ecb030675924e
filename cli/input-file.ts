import { createReadStream } from "node:fs";
import { stat } from "node:fs/promises";
import { MAX_FILE_BYTES, type Parsed } from "../operator/api/yaml-file.ts";
import { pause } from "../common/process/alarm.ts";

const POLL_MS = 150;

const CAUSES: Record<string, string> = {
  ENOENT: "there is no such file. Check the path.",
  EISDIR: "this is a folder. Name a file in it.",
  EACCES: "permission to read it is denied. Check its mode and owner.",
};

/** A file's bytes, or why they cannot be read. */
export type Contents = Buffer | string;

/** Reads a file, or standard input for "-". It stops as soon as the file is over the size limit. */
export async function readContents(file: string): Promise<Contents> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of (file === "-" ? process.stdin : createReadStream(file)) as AsyncIterable<Buffer>) {
      chunks.push(chunk);
      size += chunk.length;
      if (size > MAX_FILE_BYTES) break;
    }
    return Buffer.concat(chunks);
  } catch (error) {
    const { code = "", message } = error as NodeJS.ErrnoException;
    return CAUSES[code] ?? `it cannot be read: ${message}`;
  }
}

export function parsed<Value>(contents: Contents, parse: (bytes: Uint8Array) => Parsed<Value>): Parsed<Value> {
  if (typeof contents !== "string") return parse(contents);
  return { documents: [], problems: [{ field: "", message: contents }] };
}

/**
 * Yields a file's contents each time they change. It polls, which follows editors that save by renaming, and waits
 * for two reads to agree, so that a half-written file is not taken for an edit. A pipe is read only once.
 */
export async function* edits(file: string, first: Contents, signal: AbortSignal): AsyncGenerator<Contents> {
  if (file === "-" || !(await stat(file).catch(() => undefined))?.isFile()) return;
  const same = (a: Contents, b: Contents): boolean => Buffer.from(a).equals(Buffer.from(b));
  let applied = first;
  let previous = first;
  while (await pause(POLL_MS, signal)) {
    const contents = await readContents(file);
    if (same(contents, previous) && !same(contents, applied)) yield (applied = contents);
    previous = contents;
  }
}
