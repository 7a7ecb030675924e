import { open } from "node:fs/promises";
import { relative } from "node:path";
import { fileURLToPath } from "node:url";
import type { ByteRange } from "../../../hls/media-playlist.ts";
import { codeOf, InputError } from "../../../../../common/source-url/input-error.ts";

const CAUSES: Record<string, string> = {
  ENOENT: "there is no such file",
  EACCES: "permission is denied",
  EISDIR: "it is a folder",
};

export async function openFile(
  url: URL,
  range: ByteRange | undefined,
): Promise<{ body: AsyncIterable<Buffer>; size: number | undefined }> {
  let path = url.pathname;
  const refuse = (error: unknown): never => {
    const near = relative(".", path);
    const shown = JSON.stringify(near.startsWith("..") ? path : near);
    throw new InputError(`cannot read ${shown}: ${CAUSES[codeOf(error)] ?? codeOf(error)}.`);
  };
  async function* chunks(stream: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    try {
      yield* stream;
    } catch (error) {
      refuse(error);
    }
  }
  try {
    const file = await open((path = fileURLToPath(url)));
    const stats = await file.stat();
    const stream = file.createReadStream(range && { start: range.offset, end: range.offset + range.length - 1 });
    return { body: chunks(stream), size: stats.isFile() ? stats.size : undefined };
  } catch (error) {
    return refuse(error);
  }
}
