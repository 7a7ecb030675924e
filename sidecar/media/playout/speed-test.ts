import { randomBytes } from "node:crypto";
import { Readable, pipeline } from "node:stream";
import { TokenBucket, type Rate } from "../../../common/base/token-bucket.ts";
import { route, setHeaders, type Handler } from "../../../common/http/routing.ts";
import { now } from "../../../common/process/alarm.ts";
import { allowPages, meetsPreconditions, refuse } from "./answers.ts";

/** The file is one chunk many times over. The chunk is larger than gzip's window, so a proxy cannot shrink the file. */
const CHUNK_BYTES = 64 * 1024;
const CHUNKS = 32;
/** The downloads that may start: 20 a minute, which is 5.6 Mbit/s, or about as much as two viewers take. */
const RATE: Rate = { burst: 10, perSecond: 1 / 3 };
const MAX_AT_ONCE = 4;
const MAX_DOWNLOAD_MS = 10_000;
const RETRY_AFTER_SECONDS = 10;

/** Serves `/speed-test`: 2 MiB by which the rehearsal page measures a desk's bandwidth. It gives way to viewers. */
export function speedTest(hasRoom: () => boolean): Handler {
  const starts = new TokenBucket();
  let downloads = 0;
  let chunk: Buffer | undefined;
  return route("/speed-test", (request, response) =>
    allowPages(request, response, () => {
      const later = (cause: string): void => refuse(response, 503, `${cause} Try again later.`, RETRY_AFTER_SECONDS);
      if (!hasRoom()) return later("This server is full, and keeps its bandwidth for viewers.");
      if (downloads >= MAX_AT_ONCE || !starts.take(RATE, now()))
        return later(`This server allows ${MAX_AT_ONCE} speed tests at once, and ${60 * RATE.perSecond} a minute.`);
      if (!meetsPreconditions(response, {})) return;
      setHeaders(response, {
        "content-type": "application/octet-stream",
        "content-length": CHUNKS * CHUNK_BYTES,
        "cache-control": "no-store, no-transform",
      });
      if (request.method === "HEAD") return void response.end();
      downloads++;
      const timer = setTimeout(() => response.destroy(), MAX_DOWNLOAD_MS).unref();
      pipeline(Readable.from(Array<Buffer>(CHUNKS).fill((chunk ??= randomBytes(CHUNK_BYTES)))), response, () => {
        downloads--;
        clearTimeout(timer);
      });
    }),
  );
}
