import fc from "fast-check";
import { expect, test } from "vitest";
import { seededRandom } from "../../../common/base/random.ts";
import { SAMPLE, split } from "../testing/streams.ts";
import { Aligner } from "./aligner.ts";

const CLIP = SAMPLE.subarray(0, 400 * 188);
const PACKETS = split(CLIP, 188);

function align(chunks) {
  const aligner = new Aligner();
  return Buffer.concat(chunks.flatMap((chunk) => aligner.push(chunk)));
}

function noise(length, random) {
  return Buffer.from(Array.from({ length }, () => random() * 256));
}

test("chunks of any size give the same packets", () => {
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 3000 }), (size) => align(split(CLIP, size)).equals(CLIP)),
    { seed: 1 },
  );
});

test("random garbage between packets is dropped, and no packet with it", () => {
  fc.assert(
    fc.property(fc.integer(), fc.integer({ min: 100, max: 2000 }), (seed, size) => {
      const random = seededRandom(seed);
      const dirty = PACKETS.flatMap((packet) =>
        random() < 0.05 ? [noise(1 + random() * 400, random), packet] : packet,
      );
      expect(align(split(Buffer.concat([...dirty]), size)).equals(CLIP)).toBe(true);
    }),
    { seed: 1, numRuns: 300 },
  );
});

test.each([
  ["a timecode before each packet", (packet) => [Buffer.from([0, 1, 2, 3]), packet]],
  ["error correction after each packet", (packet) => [packet, Buffer.alloc(16, 9)]],
  ["sync bytes between packets", (packet, index) => (index % 9 ? [packet] : [Buffer.alloc(300, 0x47), packet])],
])("%s is left out", (_name, dress) => {
  expect(align(split(Buffer.concat(PACKETS.flatMap(dress)), 1316)).equals(CLIP)).toBe(true);
});

test("a packet that lost its end is dropped, and the next is kept", () => {
  const cut = PACKETS.with(50, PACKETS[50].subarray(0, 100));
  expect(align([Buffer.concat(cut)]).equals(Buffer.concat(PACKETS.toSpliced(50, 1)))).toBe(true);
});

test("noise alone yields nothing, and is not kept", () => {
  const aligner = new Aligner();
  const random = seededRandom(1);
  const packets = Array.from({ length: 300 }, () => aligner.push(noise(1316, random))).flat();
  expect(packets).toEqual([]);
  expect(300 * 1316 - aligner.droppedBytes).toBeLessThan(1024);
});

test("a packet before garbage is kept, though its payload looks like a header and the chunk ends soon after", () => {
  const packets = PACKETS.slice(0, 20).map((packet) => Buffer.from(packet));
  packets[9].copy(packets[9], 100, 0, 4);
  const garbage = Buffer.alloc(50, 0x90);
  const chunks = [Buffer.concat([...packets.slice(0, 10), garbage]), Buffer.concat(packets.slice(10))];
  expect(align(chunks).equals(Buffer.concat(packets))).toBe(true);
});
