import { randomBytes } from "node:crypto";
import { Readable } from "node:stream";
import { expect, test } from "vitest";
import { unsigned } from "../../../testing/flv.ts";
import { OriginError } from "../client/origin-error.ts";
import { BoxChecker } from "./boxes.ts";
import { DecodeTimes } from "./decode-times.ts";
import { SeekableFile } from "./seekable-file.ts";

function decodeTimesOf(order) {
  const times = new DecodeTimes();
  return [...order.flatMap((pts) => times.push({ pts })), ...times.flush()].map(({ dts }) => dts);
}

test("pictures are decoded at an even pace, as early as their reordering needs", () => {
  expect(decodeTimesOf([0, 10, 20])).toEqual([0, 10, 20]);
  expect(decodeTimesOf([0, 40, 20, 10, 30, 50])).toEqual([-20, -10, 0, 10, 20, 30]);
});

test("decoding times rise and never follow presentation, although reordering begins late", () => {
  const order = [...Array(100).keys(), 104, 102, 100, 101, 103, 900, 901].map((frame) => 3000 * frame);
  const times = decodeTimesOf(order);
  expect(times.filter((dts, at) => dts > order[at] || dts <= times[at - 1])).toEqual([]);
  expect(times).toHaveLength(order.length);
});

const MEBIBYTE = 2 ** 20;
const BYTES = Buffer.concat(Array(48).fill(randomBytes(MEBIBYTE + 1)));

/** A file on a server that may ignore ranges, hide the size, or break off each response after some bytes. */
function served({ hasRanges = true, hasSize = true, breaksAfter = Infinity }) {
  const server = { requests: 0, bytes: BYTES };
  const open = (range) => {
    const { bytes } = server;
    const start = (hasRanges && range?.offset) || 0;
    async function* body() {
      for (let at = start; at < bytes.length; at += 50_000) {
        if (at - start > breaksAfter) throw new OriginError("it broke off");
        yield bytes.subarray(at, at + 50_000);
      }
    }
    server.requests++;
    return { body: body(), isPartial: hasRanges && range !== undefined, size: hasSize ? bytes.length : undefined };
  };
  const file = new SeekableFile(open(), async (range) => open(range));
  const reads = async (at, length) => (await file.read(at, at + length)).equals(BYTES.subarray(at, at + length));
  return { file, server, reads };
}

test.for([{}, { hasRanges: false }, { hasRanges: false, hasSize: false }])(
  "a file larger than the cache is read at its end and then in two places at once, in few requests (%j)",
  async (options) => {
    const { file, server, reads } = served(options);
    expect([await file.measure(), await reads(BYTES.length - 10, 100)]).toEqual([BYTES.length, true]);
    for (let at = 0; at < 4 * MEBIBYTE; at += 99_999)
      expect([await reads(at, 99_999), await reads(43 * MEBIBYTE + at, 999)]).toEqual([true, true]);
    expect(server.requests).toBeLessThanOrEqual(4);
  },
);

test("a response that breaks off is resumed where it was", async () => {
  const { server, reads } = served({ breaksAfter: MEBIBYTE });
  expect([await reads(0, 3 * MEBIBYTE), server.requests]).toEqual([true, 3]);
});

test("a file that is replaced between two requests is not mixed with the old one", async () => {
  const { server, reads } = served({});
  server.bytes = BYTES.subarray(1);
  await expect(reads(9 * MEBIBYTE, 1)).rejects.toThrow("changed while it was being played");
});

test("a track with two unlike sample descriptions is refused, since only the first would be used", async () => {
  const box = (type, ...parts) => {
    const body = Buffer.concat([Buffer.from(type), ...parts.map((part) => Buffer.from(part))]);
    return Buffer.concat([unsigned(4 + body.length, 4), body]);
  };
  const layoutOf = (...configurations) => {
    const table = box("stsd", Buffer.alloc(8), ...configurations.map((one) => box("avc1", one)));
    const index = ["stbl", "minf", "mdia", "trak", "moov"].reduce((inner, type) => box(type, inner), table);
    const bytes = Buffer.concat([index, box("mdat", "frames")]);
    const open = () => ({ body: Readable.from([bytes]), isPartial: false, size: bytes.length });
    return new BoxChecker(new SeekableFile(open(), async () => open())).readLayout();
  };
  expect(await layoutOf("small", "small")).toEqual({ isFragmented: false });
  await expect(layoutOf("small", "large")).rejects.toThrow("changes its picture size or format midway");
});
