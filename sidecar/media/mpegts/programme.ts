import type { Codec } from "./keyframe.ts";
import { PAT_PID, pidOf } from "./packet.ts";
import { SectionReader, type Section } from "./sections.ts";

const PMT_TABLE = 2;
const VIDEO_TYPES: Record<number, Codec> = {
  0x01: "mpeg2",
  0x02: "mpeg2",
  0x10: "other",
  0x1b: "h264",
  0x24: "hevc",
  0x33: "other",
};
const AUDIO_TYPES = [0x03, 0x04, 0x0f, 0x11, 0x81, 0x87];

export interface Streams {
  readonly video: { pid: number; codec: Codec } | undefined;
  /** The stream to cut by when there is no picture. */
  readonly audioPid: number | undefined;
}

/** Follows the tables of a stream's first programme. */
export class Programme {
  readonly #patReader = new SectionReader();
  #pmtReader = new SectionReader();
  #pat: Section | undefined;
  #pmt: Section | undefined;
  #number: number | undefined;
  #pmtPid: number | undefined;
  #streams: Streams | undefined;

  get streams(): Streams | undefined {
    return this.#streams;
  }

  /** The latest PAT and PMT, as they were sent. */
  get tables(): Buffer {
    return Buffer.concat([...(this.#pat?.packets ?? []), ...(this.#pmt?.packets ?? [])]);
  }

  /** Returns true when the packet completes the programme's PMT. */
  push(packet: Buffer): boolean {
    const pid = pidOf(packet);
    if (pid === PAT_PID) this.#readPat(this.#patReader.push(packet));
    return pid === this.#pmtPid && this.#readPmt(this.#pmtReader.push(packet));
  }

  #readPat(section: Section | undefined): void {
    if (section?.bytes[0] !== 0) return;
    const { bytes } = section;
    for (let offset = 8; offset + 4 <= bytes.length; offset += 4) {
      const number = bytes.readUInt16BE(offset);
      const pid = bytes.readUInt16BE(offset + 2) & 0x1fff;
      // Number 0 is the network table, not a programme.
      if (number === 0) continue;
      if (pid !== this.#pmtPid || number !== this.#number) {
        this.#pmtReader = new SectionReader();
        this.#pmt = this.#streams = undefined;
      }
      this.#pat = section;
      this.#number = number;
      this.#pmtPid = pid;
      return;
    }
  }

  #readPmt(section: Section | undefined): boolean {
    if (section?.bytes[0] !== PMT_TABLE) return false;
    const { bytes } = section;
    if (bytes.length < 12 || bytes.readUInt16BE(3) !== this.#number) return false;
    const listed: { type: number; pid: number }[] = [];
    let offset = 12 + (bytes.readUInt16BE(10) & 0x0fff);
    for (; offset + 5 <= bytes.length; offset += 5 + (bytes.readUInt16BE(offset + 3) & 0x0fff)) {
      listed.push({ type: bytes.readUInt8(offset), pid: bytes.readUInt16BE(offset + 1) & 0x1fff });
    }
    const [video] = listed.flatMap(({ type, pid }) => (VIDEO_TYPES[type] ? [{ pid, codec: VIDEO_TYPES[type] }] : []));
    const others = listed.filter(({ pid }) => pid !== video?.pid);
    this.#streams = { video, audioPid: (others.find(({ type }) => AUDIO_TYPES.includes(type)) ?? others[0])?.pid };
    this.#pmt = section;
    return true;
  }
}
