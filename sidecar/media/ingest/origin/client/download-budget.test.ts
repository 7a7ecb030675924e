import { expect, test } from "vitest";
import { eventually } from "../../../../../e2e/support/eventually.ts";
import { abortScope } from "../../base/abort-scope.ts";
import { readWhole } from "./body.ts";
import { DownloadBudget } from "./download-budget.ts";
import { Progress } from "./progress.ts";

const MIB = 2 ** 20;
const CHUNK = Buffer.alloc(MIB / 2);

/** Downloads of endless bodies. It counts the bytes that have been read for those still in progress. */
function downloading(budget: DownloadBudget, outer = new AbortController().signal) {
  const { signal } = abortScope(outer);
  const held = { bytes: 0, mostBytes: 0 };
  async function* body(bytes: number): AsyncGenerator<Buffer> {
    let readBytes = 0;
    try {
      while (readBytes < bytes) {
        readBytes += CHUNK.length;
        held.mostBytes = Math.max(held.mostBytes, (held.bytes += CHUNK.length));
        yield CHUNK;
      }
    } finally {
      held.bytes -= readBytes;
    }
  }
  const download = (bytes: number): Promise<Buffer> =>
    readWhole({ body: budget.meter(body(bytes), signal, new Progress()) }, "segment");
  return { held, download };
}

test("sixteen endless downloads hold at most 128 MiB and a mebibyte each, and all come to an end", async () => {
  const { held, download } = downloading(new DownloadBudget());
  const ends = await Promise.all(Array.from({ length: 16 }, () => download(Infinity).catch(({ message }) => message)));
  expect(new Set(ends)).toEqual(new Set(["the segment is larger than the limit of 64 MiB."]));
  expect(held.mostBytes).toBeLessThanOrEqual((128 + 16) * MIB);
});

test("a segment waits while too much is queued, and a small download does not", async () => {
  let queuedBytes = 384 * MIB;
  const { held, download } = downloading(new DownloadBudget(() => queuedBytes));
  const segment = download(4 * MIB);
  await eventually(() => expect(held.bytes).toBe(MIB), 1);
  expect([(await download(CHUNK.length)).length, held.bytes]).toEqual([CHUNK.length, MIB]);
  queuedBytes = 0;
  expect((await segment).length).toBe(4 * MIB);
});

test("a download that waits can be cancelled", async () => {
  const { download } = downloading(new DownloadBudget(() => Infinity), AbortSignal.timeout(1));
  await expect(download(Infinity)).rejects.toThrow(/aborted/);
});
