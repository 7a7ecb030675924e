import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { Input, Reader } from "./reader.ts";

function read(spoil) {
  const input = new Input();
  for (let count = 0; count < 150; count++) input.stamped(Buffer.concat([Buffer.of(0x47, 1, 0), randomBytes(185)]));
  input.stamped(Buffer.alloc(188));
  const reader = new Reader(input, 60_000);
  reader.connection()(Buffer.concat(spoil(input.packets.map((packet) => Buffer.from(packet)))));
  const { owed, onTime } = reader.tally(() => true, 0, Infinity);
  // The last packet has no stamp after it.
  return { missed: owed - onTime - 1, wrong: reader.wrong };
}

test.for([
  ["nothing amiss", (packets) => packets, { missed: 0, wrong: 0 }],
  ["a hole", (packets) => packets.toSpliced(20, 40), { missed: 40, wrong: 0 }],
  ["a changed byte", (packets) => ((packets[50][100] ^= 1), packets), { missed: 1, wrong: 1 }],
  ["a repeat", (packets) => packets.toSpliced(70, 0, ...packets.slice(33, 36)), { missed: 0, wrong: 3 }],
])("the soak's reader finds %s", ([, spoil, expected]) => {
  expect(read(spoil)).toEqual(expected);
});
