import { PACKET_BYTES, PAT_PID, SYNC_BYTE, TICKS_WRAP } from "../mpegts/packet.ts";
import { sectionPacket, TABLE_IDS } from "../mpegts/sections.ts";
import { STREAM_TYPES, type CodecName, type Frame, type TrackKind } from "./frame.ts";

const PIDS = { pmt: 0x1000, video: 0x100, audio: 0x101 };
const PROGRAMME = 1;
const PAYLOAD_BYTES = PACKET_BYTES - 4;
const FLAGS = { randomAccess: 0x40, pcr: 0x10 };
const MAX_PES_BYTES = 0xffff;

/** What a PMT lists. */
export interface TrackList {
  readonly version: number;
  readonly codecs: ReadonlyMap<TrackKind, CodecName>;
  /** The track whose packets carry the programme clock reference (PCR). */
  readonly clockTrack: TrackKind;
}

/** Writes the packets of a transport stream with one programme (ISO/IEC 13818-1, 2.4.3 and 2.4.4). */
export class PacketWriter {
  readonly #continuity = new Map<number, number>();

  /** Returns the PAT and the PMT. */
  tables({ version, codecs, clockTrack }: TrackList): Buffer {
    const noDescriptors = [0xf0, 0];
    const streams = (["video", "audio"] as const).flatMap((kind) => {
      const codec = codecs.get(kind);
      return codec ? [STREAM_TYPES[codec], ...pidField(PIDS[kind]), ...noDescriptors] : [];
    });
    return Buffer.concat([
      this.#section(PAT_PID, TABLE_IDS.pat, 0, [0, PROGRAMME, ...pidField(PIDS.pmt)]),
      this.#section(PIDS.pmt, TABLE_IDS.pmt, version, [...pidField(PIDS[clockTrack]), ...noDescriptors, ...streams]),
    ]);
  }

  /** Returns a frame as one PES packet. Its first transport packet carries the PCR, if one is given. */
  frame(frame: Frame, pcr: number | undefined): Buffer {
    const flags = (frame.isKey ? FLAGS.randomAccess : 0) | (pcr === undefined ? 0 : FLAGS.pcr);
    const adaptation = flags === 0 ? [] : [flags, ...(pcr === undefined ? [] : pcrField(pcr))];
    return this.#packets(PIDS[frame.kind], Buffer.concat([pesHeader(frame), frame.data]), adaptation);
  }

  /** Returns a packet that holds only a PCR. Having no payload, it repeats the last continuity counter. */
  clock(track: TrackKind, pcr: number): Buffer {
    const pid = PIDS[track];
    const continuity = this.#continuity.get(pid) ?? 15;
    const packet = Buffer.alloc(PACKET_BYTES, 0xff);
    packet.set([SYNC_BYTE, pid >> 8, pid & 0xff, 0x20 | continuity, PAYLOAD_BYTES - 1, FLAGS.pcr, ...pcrField(pcr)]);
    return packet;
  }

  #section(pid: number, tableId: number, version: number, body: number[]): Buffer {
    const header = Buffer.of(tableId, 0, 0, 0, PROGRAMME, 0xc1 | ((version % 32) << 1));
    const continuity = ((this.#continuity.get(pid) ?? 15) + 1) % 16;
    this.#continuity.set(pid, continuity);
    return sectionPacket(pid, continuity, { bytes: header }, Buffer.from(body));
  }

  /** Splits a payload over packets. The last one is filled up with stuffing in its adaptation field. */
  #packets(pid: number, payload: Buffer, firstAdaptation: number[]): Buffer {
    const firstFieldBytes = firstAdaptation.length > 0 ? 1 + firstAdaptation.length : 0;
    const packets = Buffer.alloc(PACKET_BYTES * Math.ceil((firstFieldBytes + payload.length) / PAYLOAD_BYTES), 0xff);
    let continuity = this.#continuity.get(pid) ?? 15;
    for (let at = 0, taken = 0; at < packets.length; at += PACKET_BYTES) {
      const isFirst = at === 0;
      const bytes = Math.min(payload.length - taken, PAYLOAD_BYTES - (isFirst ? firstFieldBytes : 0));
      const fieldBytes = PAYLOAD_BYTES - bytes;
      continuity = (continuity + 1) % 16;
      packets[at] = SYNC_BYTE;
      packets.writeUInt16BE((isFirst ? 0x4000 : 0) | pid, at + 1);
      packets[at + 3] = (fieldBytes > 0 ? 0x30 : 0x10) | continuity;
      if (fieldBytes > 0) packets[at + 4] = fieldBytes - 1;
      if (fieldBytes > 1) packets.set(isFirst && firstFieldBytes > 0 ? firstAdaptation : [0], at + 5);
      taken += payload.copy(packets, at + 4 + fieldBytes, taken, taken + bytes);
    }
    this.#continuity.set(pid, continuity);
    return packets;
  }
}

function pesHeader({ kind, codec, dts, pts, data }: Frame): Buffer {
  const stamps = dts === pts ? timestampField(2, pts) : [...timestampField(3, pts), ...timestampField(1, dts)];
  const streamId = kind === "video" ? 0xe0 : codec === "ac3" || codec === "eac3" ? 0xbd : 0xc0;
  const header = Buffer.from([0, 0, 1, streamId, 0, 0, 0x84, dts === pts ? 0x80 : 0xc0, stamps.length, ...stamps]);
  // A length of 0 means "until the next packet", which a large picture needs.
  const length = header.length - 6 + data.length;
  header.writeUInt16BE(length > MAX_PES_BYTES ? 0 : length, 4);
  return header;
}

function pidField(pid: number): number[] {
  return [0xe0 | (pid >> 8), pid & 0xff];
}

function timestampField(prefix: number, ticks: number): number[] {
  const value = wrapped(ticks);
  const [high, middle, low] = [Math.floor(value / 2 ** 30), Math.floor(value / 2 ** 15) % 2 ** 15, value % 2 ** 15];
  return [(prefix << 4) | (high << 1) | 1, middle >> 7, ((middle << 1) & 0xff) | 1, low >> 7, ((low << 1) & 0xff) | 1];
}

function pcrField(ticks: number): number[] {
  const value = wrapped(ticks);
  const field = Buffer.of(0, 0, 0, 0, ((value % 2) << 7) | 0x7e, 0);
  field.writeUInt32BE(Math.floor(value / 2));
  return [...field];
}

function wrapped(ticks: number): number {
  return ((Math.round(ticks) % TICKS_WRAP) + TICKS_WRAP) % TICKS_WRAP;
}
