import { Aligner } from "../../mpegts/aligner.ts";
import { PRIVATE_TYPE } from "../../mpegts/codecs.ts";
import { Multiplex } from "../../mpegts/multiplex.ts";
import { continuityOf, pidOf } from "../../mpegts/packet.ts";
import { ENTRY_BYTES } from "../../mpegts/programme.ts";
import { sectionPacket } from "../../mpegts/sections.ts";

/** The offset of a PMT's body, which begins with the PCR's PID and the programme's descriptors. */
const BODY_AT = 8;

/**
 * Takes out of ffmpeg's output the sound that it could only copy as private data, such as a camera's G.711. No player
 * knows such a track, and ffmpeg as a player shows no picture either while it tries to find out.
 */
export class TrackFilter {
  readonly #aligner = new Aligner();
  readonly #multiplex = new Multiplex(undefined);
  #droppedPids: number[] = [];

  get flaw(): string | undefined {
    if (this.#droppedPids.length === 0) return undefined;
    return "the sound is in a codec that MPEG-TS cannot carry, such as G.711, and is left out. Send AAC, or no sound.";
  }

  push(chunk: Buffer): Buffer {
    const packets = this.#aligner
      .push(chunk)
      .map((packet) => (this.#multiplex.push(packet) ? this.#rewrite(packet) : packet));
    return Buffer.concat(packets.filter((packet) => !this.#droppedPids.includes(pidOf(packet))));
  }

  /** Takes the unknown tracks out of a PMT. The track with the clock stays: it is the picture, or the only track. */
  #rewrite(pmt: Buffer): Buffer {
    const programme = this.#multiplex.lead;
    if (!programme || programme.section.packets.length > 1) return pmt;
    const { streams, pcrPid, pmtPid, section } = programme;
    const unknown = streams.filter(
      ({ type, pid, entry }) => type === PRIVATE_TYPE && entry.length === ENTRY_BYTES && pid !== pcrPid,
    );
    this.#droppedPids = unknown.map(({ pid }) => pid);
    if (unknown.length === 0) return pmt;
    const entriesAt = section.bytes.length - streams.reduce((sum, { entry }) => sum + entry.length, 0);
    const kept = streams.filter((stream) => !unknown.includes(stream)).map(({ entry }) => entry);
    const body = Buffer.concat([section.bytes.subarray(BODY_AT, entriesAt), ...kept]);
    return sectionPacket(pmtPid, continuityOf(pmt), section, body);
  }
}
