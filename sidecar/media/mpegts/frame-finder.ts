import { KeyframeScanner } from "./keyframe.ts";
import { flagsRandomAccess, hasPayload, isScrambled, PAT_PID, payloadOf, pidOf, startsUnit } from "./packet.ts";
import { readPesStart } from "./pes.ts";
import { Programme } from "./programme.ts";

/** Bounds on what is held back while a frame's kind is unknown, or tables wait for their frame. */
const HOLD_MS = 150;
const HOLD_PACKETS = 8192;
/** A declared video stream that sends nothing for this long gives way to the audio. */
const VIDEO_SILENCE_MS = 3000;

export interface Frame {
  readonly isKey: boolean;
  readonly ticks: number | undefined;
  /** The programme tables, or no bytes if the packets that follow begin with them. */
  tables(): Buffer;
}

export interface FrameSink {
  /** Comes before the frame's packets, and before the tables that were sent just ahead of it. */
  frame(frame: Frame, nowMs: number): void;
  packet(packet: Buffer, nowMs: number): void;
}

/** Passes packets on unchanged and in order, and announces each frame of the stream that leads the programme. */
export class FrameFinder {
  readonly #sink: FrameSink;
  readonly #programme = new Programme();
  #held: Buffer[] = [];
  #heldSinceMs = 0;
  #holding: "nothing" | "pat" | "tables" = "nothing";
  #undecided: { pid: number; ticks: number | undefined; scanner: KeyframeScanner } | undefined;
  #videoSeenAtMs: number | undefined;

  constructor(sink: FrameSink) {
    this.#sink = sink;
  }

  get hasProgramme(): boolean {
    return this.#programme.streams !== undefined;
  }

  /** When `flush` must be called, if no packet comes first. */
  get dueAtMs(): number {
    return this.#held.length > 0 ? this.#heldSinceMs + HOLD_MS : Infinity;
  }

  push(packet: Buffer, nowMs: number): void {
    const pid = pidOf(packet);
    const completesTables = this.#programme.push(packet);
    if (completesTables && this.#holding === "pat" && !this.#undecided) this.#holding = "tables";

    if (pid === this.#leadPid(pid, nowMs) && hasPayload(packet)) {
      this.#pushLead(packet, pid, nowMs);
    } else if (pid === PAT_PID && startsUnit(packet) && !this.#undecided) {
      this.flush(nowMs);
      this.#holding = "pat";
      this.#hold(packet, nowMs);
    } else if (this.#held.length > 0) {
      this.#hold(packet, nowMs);
    } else {
      this.#sink.packet(packet, nowMs);
    }
    if (this.#held.length >= HOLD_PACKETS) this.flush(nowMs);
  }

  /** Passes on all that is held. A frame of unknown kind counts as an ordinary one. */
  flush(nowMs: number): void {
    if (this.#undecided) return this.#announce(false, this.#undecided.ticks, nowMs);
    for (const packet of this.#held) this.#sink.packet(packet, nowMs);
    this.#held = [];
    this.#holding = "nothing";
  }

  /** The input has stopped or started afresh, so the video's silence says nothing. */
  interrupt(nowMs: number): void {
    this.flush(nowMs);
    this.#videoSeenAtMs = undefined;
  }

  #leadPid(pid: number, nowMs: number): number | undefined {
    const { video, audioPid } = this.#programme.streams ?? {};
    if (!video) return audioPid;
    if (pid === video.pid || this.#videoSeenAtMs === undefined) this.#videoSeenAtMs = nowMs;
    return nowMs - this.#videoSeenAtMs < VIDEO_SILENCE_MS ? video.pid : audioPid;
  }

  #pushLead(packet: Buffer, pid: number, nowMs: number): void {
    const starts = startsUnit(packet);
    if (starts && this.#undecided) this.flush(nowMs);
    this.#hold(packet, nowMs);
    if (!starts) return this.#undecided?.pid === pid ? this.#scan(payloadOf(packet), nowMs) : this.flush(nowMs);

    const { video } = this.#programme.streams ?? {};
    const pes = isScrambled(packet) ? undefined : readPesStart(payloadOf(packet));
    if (pid !== video?.pid) return this.#announce(true, pes?.ticks, nowMs);
    if (!pes || video.codec === "other") return this.#announce(flagsRandomAccess(packet), pes?.ticks, nowMs);
    this.#undecided = { pid, ticks: pes.ticks, scanner: new KeyframeScanner(video.codec) };
    this.#scan(pes.data, nowMs);
  }

  #scan(data: Buffer, nowMs: number): void {
    const isKey = this.#undecided?.scanner.push(data);
    if (isKey !== undefined) this.#announce(isKey, this.#undecided?.ticks, nowMs);
  }

  #announce(isKey: boolean, ticks: number | undefined, nowMs: number): void {
    const hasTables = this.#holding === "tables";
    this.#undecided = undefined;
    this.#sink.frame({ isKey, ticks, tables: () => (hasTables ? Buffer.alloc(0) : this.#programme.tables) }, nowMs);
    this.flush(nowMs);
  }

  #hold(packet: Buffer, nowMs: number): void {
    if (this.#held.length === 0) this.#heldSinceMs = nowMs;
    this.#held.push(packet);
  }
}
