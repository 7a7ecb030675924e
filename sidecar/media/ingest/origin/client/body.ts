import { MAX_MPD_BYTES } from "../../../dash/format.ts";
import type { ByteRange } from "../../../hls/media-playlist.ts";
import { MAX_PLAYLIST_BYTES } from "../../../hls/tags.ts";
import { InputError } from "../../../../../common/source-url/input-error.ts";
import { runningMs } from "../../base/running-time.ts";
import type { Opened } from "./client.ts";

/** The most bytes that are read of each kind of download. */
const LIMITS = {
  playlist: MAX_PLAYLIST_BYTES,
  MPD: MAX_MPD_BYTES,
  segment: 64 * 2 ** 20,
  "initialisation section": 2 ** 20,
  key: 64 * 1024,
};

/** A download is given up after this long, even if it still trickles in. */
export const DOWNLOAD_MS = 60_000;

export type Kind = keyof typeof LIMITS;

/** Reads a whole body, and stops as soon as it is over the limit. A server may ignore a range, and send everything. */
export async function readWhole({ body, isPartial }: Opened, kind: Kind, range?: ByteRange): Promise<Buffer> {
  let skipBytes = isPartial ? 0 : (range?.offset ?? 0);
  const chunks: Buffer[] = [];
  let size = 0;
  const endsAtMs = runningMs() + DOWNLOAD_MS;
  for await (const chunk of body) {
    if (runningMs() > endsAtMs) throw tooSlow(kind);
    const kept = chunk.subarray(skipBytes);
    skipBytes -= chunk.length - kept.length;
    if (kept.length > 0) chunks.push(kept);
    size += kept.length;
    if (Math.max(size, range?.length ?? 0) > LIMITS[kind])
      throw new InputError(`the ${kind} is larger than the limit of ${shown(LIMITS[kind])}.`);
    if (size >= (range?.length ?? Infinity)) break;
  }
  if (size < (range?.length ?? 0)) throw new InputError(`the ${kind} ends before its byte range does.`);
  return Buffer.concat(chunks, range?.length);
}

/** Reads a body's first bytes, and gives the body back whole. */
export async function peek(opened: Opened, bytes: number): Promise<{ opening: Buffer; opened: Opened }> {
  const rest = opened.body[Symbol.asyncIterator]();
  let opening = Buffer.alloc(0);
  const endsAtMs = runningMs() + DOWNLOAD_MS;
  while (opening.length < bytes) {
    if (runningMs() > endsAtMs) throw tooSlow("input");
    const read = await rest.next();
    if (read.done) break;
    opening = Buffer.concat([opening, read.value]);
  }
  async function* body(): AsyncGenerator<Buffer> {
    try {
      if (opening.length > 0) yield opening;
      yield* { [Symbol.asyncIterator]: () => rest };
    } finally {
      await rest.return?.();
    }
  }
  return { opening, opened: { ...opened, body: body() } };
}

function tooSlow(what: string): InputError {
  return new InputError(`the origin is slow: the ${what} trickles in, and was given up after ${DOWNLOAD_MS / 1000} s.`);
}

function shown(bytes: number): string {
  return bytes >= 2 ** 20 ? `${bytes / 2 ** 20} MiB` : `${bytes / 1024} KiB`;
}
