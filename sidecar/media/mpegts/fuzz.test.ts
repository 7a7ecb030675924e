import fc from "fast-check";
import { expect, test } from "vitest";
import { SegmentCache } from "../playout/segment-cache.ts";
import { Reloads } from "../testing/playlists.ts";
import { Muxer, Packaged, PIDS, SAMPLE, split } from "../testing/streams.ts";
import { StreamMonitor } from "./stream-monitor.ts";
import { Multiplex } from "./multiplex.ts";
import { crc32 } from "./sections.ts";
import { Aligner } from "./aligner.ts";

const RUNS = { seed: 1, numRuns: Number(process.env.PROPERTY_RUNS ?? 150) };

/** A packet that begins with sections whose checksums hold, so that their contents get past the first check. */
function tablePacket(pid, ...sections) {
  const bytes = sections.flatMap(([table, number, body]) => {
    const section = Buffer.from([table, 0xb0, body.length + 9, 0, number, 0xc1, 0, 0, ...body, 0, 0, 0, 0]);
    section.writeUInt32BE(crc32(section.subarray(0, -4)), section.length - 4);
    return [...section];
  });
  const packet = Buffer.alloc(188, 0xff);
  packet.set([0x47, 0x40 | (pid >> 8), pid & 0xff, 0x10, 0, ...bytes]);
  return packet;
}

const STREAMS = [
  SAMPLE.subarray(0, 188 * 1200),
  ...["h264", "hevc", "mpeg2"].map((codec) => Buffer.concat(new Muxer({ codec }).clip(3600))),
  Buffer.concat(new Muxer({ descriptorBytes: 300, listedFirst: [0] }).clip(3600, { startMs: 95_442_000 })),
];
const byte = fc.oneof(fc.constantFrom(0, 1, 0x0f, 0x1b, 0x47, 0xe0, 0xe1, 0xf0, 0xff), fc.nat(255));
const bytes = (maxLength) => fc.array(byte, { maxLength, size: "max" });
const damage = fc.oneof(
  fc.record({ put: bytes(400) }),
  fc.record({ cut: fc.nat(20_000) }),
  fc.record({ put: bytes(20), cut: fc.nat(20) }),
  fc.record({ isAligned: fc.constant(true), put: bytes(60).map((body) => tablePacket(0, [0, 1, body])) }),
  fc.record({ isAligned: fc.constant(true), put: bytes(160).map((body) => tablePacket(PIDS.pmt, [2, 1, body])) }),
  fc.record({ repeat: fc.nat(60_000) }),
);
const damaged = fc
  .tuple(fc.constantFrom(...STREAMS), fc.array(fc.tuple(fc.nat(), damage), { maxLength: 25 }))
  .map(([clean, edits]) =>
    edits.reduce((stream, [place, { put = [], cut = 0, repeat = 0, isAligned }]) => {
      const at = isAligned ? 188 * (place % Math.ceil((stream.length + 1) / 188)) : place % (stream.length + 1);
      return Buffer.concat([stream.subarray(0, at), Buffer.from(put), stream.subarray(Math.max(0, at + cut - repeat))]);
    }, clean),
  );

test("any damage leaves whole packets, bounded blocks and a valid playlist, and a clean stream then plays", () => {
  const clean = new Muxer().clip(5400);
  fc.assert(
    fc.property(damaged, fc.integer({ min: 100, max: 5000 }), (stream, chunkBytes) => {
      const source = new Packaged()
        .feed(split(stream, chunkBytes), chunkBytes / 60)
        .feed(clean)
        .wait(500);
      const [edge, reloads] = [new SegmentCache(), new Reloads()];
      for (const block of source.blocks) {
        expect(block.payload.length % 188 === 0 && block.payload.length <= 2 ** 16).toBe(true);
        if (edge.play(block, 3000, 0) && edge.state(0, 0) === "live") reloads.read(edge.playlist(0));
      }
      const newest = reloads.all.slice(-2).map(({ uri }) => edge.find(uri.replace("segments/", "")).bytes);
      expect(newest.some((bytes) => bytes.equals(Buffer.concat(clean.slice(75, 100))))).toBe(true);
      expect(source.bytes.length + source.aligner.droppedBytes).toBe(stream.length + Buffer.concat(clean).length);
    }),
    RUNS,
  );
});

test("noise is never taken for a live stream", () => {
  fc.assert(
    fc.property(fc.array(bytes(2000), { minLength: 1 }), (chunks) => {
      const [aligner, monitor] = [new Aligner(), new StreamMonitor(undefined)];
      for (const chunk of chunks) monitor.observe(aligner.push(Buffer.from(chunk)), 0);
      expect(monitor.state(0)).not.toBe("live");
    }),
    RUNS,
  );
});

const pat = (...numbers) => tablePacket(0, [0, 1, numbers.flatMap((number) => [0, number, 0xe0, 0x20])]);
const pmt = (number, type) => [2, number, [0xe1, number, 0xf0, 0, type, 0xe1, number, 0xf0, 0]];
const [RADIO, TELEVISION] = [0x0f, 0x1b];

function leadOf(packets, wanted) {
  const multiplex = new Multiplex(wanted);
  for (const packet of packets) multiplex.push(packet);
  return multiplex.lead?.number;
}

test("of several programmes the first with a picture leads, or the one that is wanted, also from a shared packet", () => {
  const packets = [pat(0, 5, 6, 7), tablePacket(0x20, pmt(7, TELEVISION), pmt(5, RADIO), pmt(6, TELEVISION))];
  expect([undefined, 5, 7, 8].map((wanted) => leadOf(packets, wanted))).toEqual([6, 5, 7, undefined]);
});

test("a programme that is off the air is waited for briefly, and does not take the lead when it comes back", () => {
  const rounds = (count) => [pat(1, 2), ...Array(count).fill(tablePacket(0x20, pmt(2, TELEVISION)))];
  expect([leadOf(rounds(2)), leadOf(rounds(3))]).toEqual([undefined, 2]);
  expect(leadOf([...rounds(3), tablePacket(0x20, pmt(1, TELEVISION))])).toBe(2);
});

test("tables and padding without media are not a live input, nor is a multiplex without the wanted programme", () => {
  const muxer = new Muxer();
  const tablesOnly = new Packaged().feed(muxer.clip(400)).feed(Array.from({ length: 100 }, () => muxer.tables()));
  const other = new Packaged({ programme: 9 }).feed(muxer.clip(400));
  expect([tablesOnly, other].map(({ monitor, nowMs }) => monitor.state(nowMs))).toEqual(["noMedia", "noSuchProgramme"]);
});
