import { extractOf, type Extract } from "./extract.ts";
import { KeyframeScanner, type FrameKind } from "./keyframe.ts";
import { Multiplex } from "./multiplex.ts";
import type { Obstacle } from "./obstacle.ts";
import {
  continuityOf,
  flagsRandomAccess,
  hasPayload,
  isScrambled,
  PAT_PID,
  payloadOf,
  pidOf,
  startsUnit,
} from "./packet.ts";
import { isVideoStreamId, packetsBefore, readPesStart, type PesStart } from "./pes.ts";
import type { FrameHead } from "./picture.ts";
import type { Programme } from "./programme.ts";
import { Tracks, type FrameVerdict } from "./tracks.ts";

/** The limits on what is held back while a frame's kind is unknown, or while tables wait for their frame. */
const HOLD_MS = 150;
const HOLD_PACKETS = 8192;

export interface FoundFrame extends FrameVerdict {
  /** The programme tables and any parameter sets that the frame lacks, or no bytes if the packets that follow have both. */
  tables(): Buffer;
  /** What a segment that begins here should hold, if not the whole stream. */
  extract(round: number): Extract | undefined;
}

export interface FrameSink {
  /** Called before the frame's packets, and before the tables that were sent just ahead of the frame. */
  frame(frame: FoundFrame, nowMs: number): void;
  packet(packet: Buffer, nowMs: number): void;
}

/** A video frame whose first slice has not come yet. */
interface Undecided {
  readonly first: Buffer;
  readonly pes: PesStart;
  readonly scanner: KeyframeScanner;
  readonly followsOn: boolean;
}

/** Passes packets on unchanged and in order, and announces each frame of the track that leads the programme. */
export class FrameFinder {
  readonly #sink: FrameSink;
  readonly #multiplex: Multiplex;
  #tracks = new Tracks();
  #held: Buffer[] = [];
  #heldSinceMs = 0;
  /** Which tables the held packets begin with. */
  #holding: "nothing" | "pat" | "pmt" | "tables" = "nothing";
  #undecided: Undecided | undefined;
  #nextPictureContinuity: number | undefined;

  constructor(programme: number | undefined, sink: FrameSink) {
    this.#multiplex = new Multiplex(programme);
    this.#sink = sink;
  }

  /** When `flush` must be called, if no packet comes first. */
  get dueAtMs(): number {
    return this.#held.length > 0 ? this.#heldSinceMs + HOLD_MS : Infinity;
  }

  obstacle(nowMs: number): Obstacle | undefined {
    return this.#tracks.obstacle(nowMs);
  }

  push(packet: Buffer, nowMs: number): void {
    const pid = pidOf(packet);
    const completesTables = this.#multiplex.push(packet);
    const { lead } = this.#multiplex;
    if (completesTables && this.#holding === "pat" && !this.#undecided) this.#holding = "tables";
    if (lead) this.#tracks.declare(lead);
    if (lead && !lead.video && startsUnit(packet)) this.#lookForPicture(lead, packet);

    const beginsTables = pid === PAT_PID || (pid === lead?.pmtPid && this.#held.length === 0);
    if (pid === lead?.video?.pid && hasPayload(packet)) {
      this.#pushPicture(packet, lead.video, nowMs);
    } else if (pid === lead?.audioPid && hasPayload(packet) && startsUnit(packet)) {
      this.#pushSound(packet, nowMs);
    } else if (beginsTables && startsUnit(packet) && !this.#undecided) {
      this.flush(nowMs);
      this.#holding = pid === PAT_PID ? "pat" : "pmt";
      this.#hold(packet, nowMs);
    } else {
      this.#pass(packet, nowMs);
      // The tables came in the middle of the leading track's frame, so they do not belong to the next.
      if (pid === lead?.audioPid && !lead.video) this.flush(nowMs);
    }
    if (this.#held.length >= HOLD_PACKETS) this.flush(nowMs);
  }

  /** Passes on all that is held. A frame of unknown kind counts as an ordinary one. */
  flush(nowMs: number): void {
    if (this.#undecided) return this.#decide(this.#undecided, "predicted", nowMs);
    for (const packet of this.#held) this.#sink.packet(packet, nowMs);
    this.#held = [];
    this.#holding = "nothing";
  }

  /** Passes on tables that wait for their frame. A frame of unknown kind stays held. */
  flushTables(nowMs: number): void {
    if (!this.#undecided) this.flush(nowMs);
  }

  /** Notes that the packets which follow are the next segment of an HLS origin. */
  beginSegment(nowMs: number): void {
    this.flush(nowMs);
    this.#tracks.beginSegment();
  }

  /** Notes that the input has fallen silent, and may go on. */
  pause(nowMs: number): void {
    this.flush(nowMs);
    this.#tracks.pause();
  }

  /** Forgets the tracks, because what follows may come from another encoder. */
  restart(nowMs: number): void {
    this.flush(nowMs);
    this.#tracks = new Tracks();
  }

  #lookForPicture({ streams }: Programme, packet: Buffer): void {
    if (isScrambled(packet) || !streams.some(({ pid }) => pid === pidOf(packet))) return;
    if (isVideoStreamId(readPesStart(payloadOf(packet))?.streamId ?? 0)) this.#tracks.noteUnknownPicture();
  }

  #pushPicture(packet: Buffer, { codec }: NonNullable<Programme["video"]>, nowMs: number): void {
    const starts = startsUnit(packet);
    const followsOn = continuityOf(packet) === this.#nextPictureContinuity;
    this.#nextPictureContinuity = (continuityOf(packet) + 1) % 16;
    if (starts && this.#undecided) this.flush(nowMs);
    this.#hold(packet, nowMs);
    if (!starts) return this.#undecided ? this.#scan(this.#undecided, payloadOf(packet), nowMs) : this.flush(nowMs);

    const pes = this.#readStart("picture", packet);
    if (pes && !pes.isScrambled && codec !== "other") {
      this.#undecided = { first: packet, pes, scanner: new KeyframeScanner(codec), followsOn };
      return this.#scan(this.#undecided, pes.data, nowMs);
    }
    const head: FrameHead = { kind: "opaque", isRandomAccess: flagsRandomAccess(packet), units: [], followsOn };
    this.#announce(this.#tracks.picture(head, pes?.ticks, nowMs), undefined, nowMs);
  }

  #pushSound(packet: Buffer, nowMs: number): void {
    const verdict = this.#tracks.sound(this.#readStart("sound", packet)?.ticks, nowMs);
    if (!verdict) return this.#pass(packet, nowMs);
    this.#hold(packet, nowMs);
    // A video frame that is still undecided is announced later, and its held packets follow this mark.
    this.#tell(verdict, undefined, nowMs);
    if (!this.#undecided) this.flush(nowMs);
  }

  #readStart(track: "picture" | "sound", packet: Buffer): PesStart | undefined {
    const pes = isScrambled(packet) ? undefined : readPesStart(payloadOf(packet));
    this.#tracks.noteScrambling(track, isScrambled(packet) || pes?.isScrambled === true);
    return pes;
  }

  #scan(frame: Undecided, data: Buffer, nowMs: number): void {
    const kind = frame.scanner.push(data);
    if (kind) this.#decide(frame, kind, nowMs);
  }

  #decide(frame: Undecided, kind: FrameKind, nowMs: number): void {
    const { isRandomAccess, units } = frame.scanner;
    this.#undecided = undefined;
    const head = { kind, isRandomAccess, units, followsOn: frame.followsOn };
    this.#announce(this.#tracks.picture(head, frame.pes.ticks, nowMs), frame.first, nowMs);
  }

  #announce(verdict: FrameVerdict | undefined, first: Buffer | undefined, nowMs: number): void {
    if (verdict) this.#tell(verdict, first, nowMs);
    this.flush(nowMs);
  }

  #tell(verdict: FrameVerdict, first: Buffer | undefined, nowMs: number): void {
    const sets = first && verdict.parameterSets ? [packetsBefore(first, verdict.parameterSets)] : [];
    const isPreceded = this.#holding === "tables" && sets.length === 0;
    const tables = (): Buffer => (isPreceded ? Buffer.alloc(0) : Buffer.concat([this.#multiplex.tables, ...sets]));
    const extract = (round: number): Extract | undefined => {
      const plain = extractOf(this.#multiplex, verdict.layout, round);
      return plain && { ...plain, tables: Buffer.concat([plain.tables, ...sets]) };
    };
    this.#sink.frame({ ...verdict, tables, extract }, nowMs);
  }

  #pass(packet: Buffer, nowMs: number): void {
    if (this.#held.length > 0) this.#hold(packet, nowMs);
    else this.#sink.packet(packet, nowMs);
  }

  #hold(packet: Buffer, nowMs: number): void {
    if (this.#held.length === 0) this.#heldSinceMs = nowMs;
    this.#held.push(packet);
  }
}
