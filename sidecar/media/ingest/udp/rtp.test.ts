import { expect, test } from "vitest";
import { RtpReader } from "./rtp.ts";

function packet(sequence, { flags = 0x80, sender = 1, before = [], after = [] } = {}) {
  const header = [flags, 33, sequence >> 8, sequence & 0xff, 0, 0, 0, 0, 0, 0, 0, sender];
  return Buffer.from([...header, ...before, ...Buffer.from(String(sequence)), ...after]);
}

const read = (reader, packets) => packets.flatMap((datagram) => reader.push(datagram)).map(String);

test("packets are put in order across the wrap, and duplicates are dropped", () => {
  const packets = [65534, 0, 65535, 65535, 1, 0].map((sequence) => packet(sequence));
  expect(read(new RtpReader(), packets)).toEqual(["65534", "65535", "0", "1"]);
});

test("a lost packet holds the later ones back only until the flush", () => {
  const reader = new RtpReader();
  expect(read(reader, [packet(1), packet(3), packet(4)])).toEqual(["1"]);
  expect(reader.flush().map(String)).toEqual(["3", "4"]);
  expect(read(reader, [packet(2), packet(5)])).toEqual(["5"]);
});

test("contributing sources, an extension and padding are not payload", () => {
  const dressed = packet(7, { flags: 0xb1, before: [9, 9, 9, 9, 0, 0, 0, 1, 8, 8, 8, 8], after: [0, 0, 3] });
  expect(read(new RtpReader(), [dressed])).toEqual(["7"]);
});

test("a restarted sender is followed at once", () => {
  expect(read(new RtpReader(), [packet(500), packet(490, { sender: 2 }), packet(9000, { sender: 2 })])).toEqual([
    "500",
    "490",
    "9000",
  ]);
});
