import fc from "fast-check";
import { expect, test } from "vitest";
import { ChunkWriter, unsigned } from "../../testing/flv.ts";
import { split } from "../../testing/streams.ts";
import { decodeAmf, encodeAmf } from "./amf.ts";
import { ChunkReader } from "./chunks.ts";
import { ProtocolError } from "./protocol-error.ts";

const message = (fields) => ({ type: 9, timestamp: 0, streamId: 1, body: Buffer.alloc(300, 7), ...fields });
const control = (type, value) => message({ type, streamId: 0, body: unsigned(value, 4) });
const readAll = (parts, limit = 2 ** 25) => {
  const reader = new ChunkReader(limit);
  return parts.flatMap((part) => [...reader.push(part)]);
};

test("messages arrive whole with any header format, chunk size, timestamp and cutting by TCP", () => {
  const step = fc.record({
    id: fc.constantFrom(4, 6, 70, 400),
    type: fc.constantFrom(8, 9),
    stepMs: fc.constantFrom(0, 40, 40, 0xffffff, 0x1000005, -5),
    length: fc.constantFrom(0, 1, 128, 129, 700),
  });
  const settings = fc.tuple(fc.constantFrom(5, 128, 4096), fc.integer({ min: 1, max: 900 }), fc.boolean());
  const property = fc.property(
    fc.array(step, { maxLength: 30 }),
    settings,
    (steps, [chunkBytes, partBytes, repeatsExtended]) => {
      const writer = new ChunkWriter();
      const chunks = writer.chunks(2, control(1, chunkBytes));
      Object.assign(writer, { chunkBytes, repeatsExtended });
      let timestamp = 1000;
      const sent = steps.map(({ id, type, stepMs, length }) => {
        const one = message({ type, timestamp: (timestamp += stepMs), body: Buffer.alloc(length, 7) });
        chunks.push(...writer.chunks(id, one));
        return one;
      });
      // The reader needs four bytes after a header to tell whether an extended timestamp is repeated.
      chunks.push(...writer.chunks(2, control(1, chunkBytes)));
      expect(readAll(split(Buffer.concat(chunks), partBytes))).toEqual(sent);
    },
  );
  fc.assert(property, { seed: 1, numRuns: 50 });
});

test("chunk streams may be interleaved, and an aborted message is dropped", () => {
  const writer = new ChunkWriter();
  const [picture, sound, next] = [message(), message({ type: 8 }), message({ timestamp: 40 })];
  const [a, b] = [writer.chunks(6, picture), writer.chunks(4, sound)];
  const [aborted] = writer.chunks(6, message({ timestamp: 20, body: Buffer.alloc(300, 1) }));
  const rest = [aborted, ...writer.chunks(2, control(2, 6)), ...writer.chunks(6, next)];
  expect(readAll([a[0], b[0], a[1], b[1], b[2], a[2], ...rest])).toEqual([sound, picture, next]);
});

test("the largest message passes, and what is past a limit is refused at its header", () => {
  const writer = Object.assign(new ChunkWriter(), { chunkBytes: 60_000 });
  const largest = writer.chunks(6, message({ body: Buffer.alloc(0xffffff) }));
  const [{ body }] = readAll([...writer.chunks(2, control(1, 60_000)), ...largest]);
  expect(body.length).toBe(0xffffff);
  expect(() => readAll([largest[0].subarray(0, 12)], 65_536)).toThrow("larger than 64 KiB");
  const opened = (count) => Array.from({ length: count }, (_, id) => new ChunkWriter().chunks(3 + id, message())[0]);
  expect(readAll(opened(64))).toEqual([]);
  expect(() => readAll(opened(65))).toThrow("more than 64 chunk streams");
  expect(() => readAll(new ChunkWriter().chunks(2, control(1, 0)))).toThrow(ProtocolError);
});

test("random bytes give messages or a protocol error, and never another exception", () => {
  const property = fc.property(fc.uint8Array({ maxLength: 400, size: "max" }), (bytes) => {
    expect(decodeAmf(Buffer.from(bytes.map((byte) => byte % 13)))).toBeInstanceOf(Array);
    try {
      readAll([Buffer.from(bytes.map((byte, index) => (index % 3 ? byte % 4 : byte)))], 65_536);
    } catch (error) {
      expect(error).toBeInstanceOf(ProtocolError);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 400 });
});

test("AMF values are read as they were written, and nesting past the limit is left out", () => {
  const values = ["connect", 1, { app: "läuft", fpad: false, list: ["hvc1", null], ["__proto__"]: "text" }];
  expect(decodeAmf(encodeAmf(values))).toEqual(values);
  const nested = (depth) => (depth === 0 ? null : [nested(depth - 1)]);
  expect([15, 16].map((depth) => decodeAmf(encodeAmf(["a", nested(depth)])).length)).toEqual([2, 1]);
});
