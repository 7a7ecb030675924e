import { expect, test } from "vitest";
import { continuityOf, hasPayload, pcrOf, pidOf } from "./packet.ts";
import { ProgrammeFilter } from "./programme-filter.ts";
import { sectionPacket, SectionReader } from "./sections.ts";

const words = (...values) => Buffer.from(values.flatMap((value) => [value >> 8, value & 0xff]));
const table = (pid, id, number, body, round = 0) =>
  sectionPacket(pid, round, { bytes: Buffer.from([id, 0, 0, ...words(number), 0xc1]) }, body);
const pat = (entries, round) => table(0, 0, 1, words(...entries.flatMap(([n, pid]) => [n, 0xe000 | pid])), round);
const pmt = (pid, number, pcrPid, pids, general = Buffer.alloc(0)) => {
  const streams = pids.map((one) => Buffer.from([0x1b, ...words(0xe000 | one, 0xf000)]));
  return table(pid, 2, number, Buffer.concat([words(0xe000 | pcrPid, 0xf000 | general.length), general, ...streams]));
};
const media = (pid) => Buffer.concat([Buffer.from([0x47, ...words(pid), 0x10]), Buffer.alloc(184, pid)]);
const bodiesOf = (packets) =>
  packets.flatMap((one) => new SectionReader().push(one)).map(({ bytes }) => bytes.subarray(8));
const BOTH = [
  [0, 0x10],
  [1, 100],
  [2, 200],
];
const filtered = (...packets) => new ProgrammeFilter(2).push(packets);

test("only the programme's packets pass, under a PAT that lists it alone", () => {
  const own = [pmt(200, 2, 201, [201, 202]), media(201), media(202), media(0x14)];
  const others = [pmt(100, 1, 101, [101]), ...[101, 0x10, 0x12, 0x01, 0x1fff].map(media)];
  const [first, ...rest] = filtered(pat(BOTH, 7), ...own, ...others);
  expect([bodiesOf([first]), continuityOf(first)]).toEqual([[words(2, 0xe000 | 200)], 7]);
  expect(rest).toEqual(own);
});

test("a change of the PMT, or of its PID, is followed at once", () => {
  const all = [201, 202, 203].map(media);
  const moved = [pat([[2, 300]]), pmt(200, 2, 201, [201]), pmt(300, 2, 203, [203])];
  const packets = filtered(
    pat(BOTH),
    pmt(200, 2, 201, [201]),
    ...all,
    pmt(200, 2, 202, [202]),
    ...all,
    ...moved,
    ...all,
  );
  expect(packets.map(pidOf)).toEqual([0, 200, 201, 200, 202, 0, 300, 203]);
});

test("nothing passes on the PIDs of a programme that has left the multiplex", () => {
  const packets = filtered(pat(BOTH), pmt(200, 2, 201, [201]), pat([[1, 200]]), pmt(200, 1, 201, [201]), media(201));
  expect(packets.map(pidOf)).toEqual([0, 200]);
});

test("a clock on another programme's PID passes without that programme's media", () => {
  const timed = media(101);
  timed.set([0x35, 7, 0x50, 1, 2, 3, 4, 0x80, 9], 3);
  const clocks = filtered(pat(BOTH), pmt(200, 2, 101, [201]), media(101), timed).slice(2);
  expect(clocks.map((one) => [pidOf(one), pcrOf(one), hasPayload(one)])).toEqual([[101, pcrOf(timed), false]]);
});

test("a PID with two programmes' PMTs shows only the chosen one", () => {
  const own = pmt(100, 2, 201, [201]);
  const shared = pat([1, 2].map((number) => [number, 100]));
  expect(filtered(shared, own, pmt(100, 1, 101, [101])).slice(1)).toEqual([own, own]);
});

test("a scrambled programme keeps its ECMs, the CAT and the EMMs", () => {
  const access = (pid) => Buffer.from([9, 4, ...words(0x0b00, 0xe000 | pid)]);
  const tables = [pat(BOTH), pmt(200, 2, 201, [201], access(210)), table(1, 1, 0xffff, access(50))];
  expect(filtered(...tables, ...[210, 110, 50].map(media)).map(pidOf)).toEqual([0, 200, 1, 210, 50]);
});
