import { open } from "node:fs/promises";
import { fileURLToPath } from "node:url";
import type { Pacer } from "./pacer.ts";
import { codeOf, InputError, type InputSink } from "./sink.ts";

export const SAMPLE_PATH = fileURLToPath(new URL("sample.mpegts", import.meta.url));

const CAUSES: Record<string, string> = {
  ENOENT: "there is no such file",
  EACCES: "permission is denied",
  EISDIR: "it is a folder",
};

/** Plays a file once. */
export async function playFile(path: string, pacer: Pacer, sink: InputSink, signal: AbortSignal): Promise<void> {
  try {
    await pacer.play((await open(path)).createReadStream(), sink, signal);
  } catch (error) {
    if (error instanceof InputError) throw error;
    throw new InputError(`cannot read ${JSON.stringify(path)}: ${CAUSES[codeOf(error)] ?? codeOf(error)}.`);
  }
}
