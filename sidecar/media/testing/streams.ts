import { readFileSync } from "node:fs";
import { Packager } from "../packaging/packager.ts";
import { SAMPLE_PATH } from "../ingest/connector.ts";
import { Aligner } from "../mpegts/aligner.ts";
import { StreamMonitor } from "../mpegts/stream-monitor.ts";
import { crc32 } from "../mpegts/sections.ts";

export const SAMPLE = readFileSync(SAMPLE_PATH);
export const PIDS = { pmt: 0x1000, video: 0x100, audio: 0x101 };

const nal = (...bytes) => [0, 0, 1, ...bytes];
export const FRAMES = {
  h264: {
    type: 0x1b,
    key: [...nal(9, 0xf0), ...nal(0x67, 77), ...nal(0x68, 1), ...nal(6, 5, ...Array(700).fill(7)), ...nal(0x65, 0x88)],
    other: [...nal(9, 0xf0), ...nal(0x41, 0x9a)],
  },
  "h264 without IDR frames": {
    type: 0x1b,
    key: [...nal(0x67, 77), ...nal(0x68, 1), ...nal(0x41, 0x88)],
    other: [...nal(0x67, 77), ...nal(0x41, 0x9a)],
  },
  hevc: {
    type: 0x24,
    key: [...nal(35 << 1, 1), ...nal(32 << 1, 1), ...nal(33 << 1, 1), ...nal(34 << 1, 1), ...nal(21 << 1, 1)],
    other: [...nal(35 << 1, 1), ...nal(1 << 1, 1)],
  },
  mpeg2: { type: 0x02, key: [...nal(0xb3, 1), ...nal(0, 1)], other: nal(0, 1) },
};

/** Writes small transport streams that never set the random-access flag. */
export class Muxer {
  #continuity = new Map();

  constructor({ codec = "h264", video = true, descriptorBytes = 0, listedFirst = [], ...rest } = {}) {
    Object.assign(this, { frames: FRAMES[codec], hasVideo: video, descriptorBytes, listedFirst });
    Object.assign(this, { pids: PIDS, audioType: 0x0f, hasAudio: true, ...rest });
  }

  tables() {
    const pid = (value) => [0xe0 | (value >> 8), value & 0xff];
    const streams = [
      ...(this.hasVideo ? [this.frames.type, ...pid(this.pids.video), 0xf0, 0] : []),
      ...(this.hasAudio ? [this.audioType, ...pid(this.pids.audio), 0xf0, 0] : []),
    ];
    const info = [
      0xf0 | (this.descriptorBytes >> 8),
      this.descriptorBytes & 0xff,
      ...Array(this.descriptorBytes).fill(1),
    ];
    const others = this.listedFirst.flatMap((number) => [0, number, ...pid(0x10 + number)]);
    const pat = this.#section(0, 0, [...others, 0, 1, ...pid(PIDS.pmt)]);
    return Buffer.concat([pat, this.#section(PIDS.pmt, 2, [...pid(this.pids.video), ...info, ...streams])]);
  }

  video(atMs, isKey, bytes = 2000) {
    return this.#pes(this.pids.video, 0xe0, atMs, [
      ...this.frames[isKey ? "key" : "other"],
      ...Array(bytes).fill(0x55),
    ]);
  }

  audio(atMs) {
    return this.#pes(this.pids.audio, 0xc0, atMs, [...(this.audioHeader ?? []), ...Array(150).fill(0x33)]);
  }

  /** Frames of 40 ms, as pairs of a time and the bytes sent at it. */
  clip(durationMs, { gopMs = 1000, startMs = 0, tablesOnKey = true, silentVideo = false, silentAudio = false } = {}) {
    return Array.from({ length: durationMs / 40 }, (_, index) => {
      const atMs = index * 40;
      const isKey = atMs % gopMs === 0;
      const tables = (tablesOnKey ? isKey : atMs % 400 === 120 || index === 0) ? [this.tables()] : [];
      const video = this.hasVideo && !silentVideo ? [this.video(startMs + atMs, isKey)] : [];
      return Buffer.concat([
        ...tables,
        ...video,
        ...(this.hasAudio && !silentAudio ? [this.audio(startMs + atMs)] : []),
      ]);
    });
  }

  #section(pid, table, body) {
    const length = body.length + 9;
    const section = Buffer.from([table, 0xb0 | (length >> 8), length & 0xff, 0, 1, 0xc1, 0, 0, ...body, 0, 0, 0, 0]);
    section.writeUInt32BE(crc32(section.subarray(0, -4)), section.length - 4);
    return this.#packets(pid, [0, ...section]);
  }

  #pes(pid, streamId, atMs, data) {
    const ticks = (atMs * 90) % 2 ** 33;
    const [high, middle, low] = [Math.floor(ticks / 2 ** 30), Math.floor(ticks / 2 ** 15) % 2 ** 15, ticks % 2 ** 15];
    const stamp = [0x21 | (high << 1), middle >> 7, ((middle << 1) & 0xff) | 1, low >> 7, ((low << 1) & 0xff) | 1];
    return this.#packets(pid, [0, 0, 1, streamId, 0, 0, 0x80, 0x80, 5, ...stamp, ...data]);
  }

  #packets(pid, bytes) {
    const packets = [];
    for (let offset = 0; offset < bytes.length; offset += 184) {
      const continuity = this.#continuity.get(pid) ?? 0;
      this.#continuity.set(pid, (continuity + 1) % 16);
      const packet = Buffer.alloc(188, 0xff);
      packet.set([
        0x47,
        (offset === 0 ? 0x40 : 0) | (pid >> 8),
        pid & 0xff,
        0x10 | continuity,
        ...bytes.slice(offset, offset + 184),
      ]);
      packets.push(packet);
    }
    return Buffer.concat(packets);
  }
}

/** A packager on a virtual clock. */
export class Packaged {
  blocks = [];
  nowMs = 0;
  aligner = new Aligner();

  constructor({ epoch = 1, targetDurationMs = 2000, stripes = 4, bitrateBps = 500e3, programme, ...others } = {}) {
    const settings = { targetDurationMs, ...others };
    this.monitor = new StreamMonitor(programme);
    this.packager = new Packager({ epoch, settings, programme }, (block) => this.blocks.push(block));
    this.packager.configure(settings, bitrateBps, stripes);
  }

  /** Feeds one chunk every `intervalMs`. */
  feed(chunks, intervalMs = 40) {
    for (const chunk of chunks) {
      const packets = this.aligner.push(chunk);
      this.monitor.observe(packets, this.nowMs);
      this.packager.packets(packets, this.nowMs);
      this.wait(intervalMs);
    }
    return this;
  }

  wait(durationMs) {
    const endMs = this.nowMs + durationMs;
    while (this.packager.dueAtMs <= endMs)
      this.packager.advance((this.nowMs = Math.max(this.nowMs, this.packager.dueAtMs)));
    this.nowMs = endMs;
    return this;
  }

  get bytes() {
    return Buffer.concat(this.blocks.map((block) => block.payload));
  }

  get durations() {
    return this.blocks.map((block) => block.closedSegmentMs).filter(Boolean);
  }
}

export function split(bytes, size) {
  return Array.from({ length: Math.ceil(bytes.length / size) }, (_, index) =>
    bytes.subarray(index * size, (index + 1) * size),
  );
}
