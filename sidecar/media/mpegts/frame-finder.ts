import { extractOf, type Extract } from "./extract.ts";
import { KeyframeScanner } from "./keyframe.ts";
import { Multiplex } from "./multiplex.ts";
import { flagsRandomAccess, hasPayload, isScrambled, PAT_PID, payloadOf, pidOf, startsUnit } from "./packet.ts";
import { readPesStart } from "./pes.ts";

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
  /** What a segment that begins here should hold, if not the whole stream. */
  extract(round: number): Extract | undefined;
  /** The picture has begun, in a programme that was taken to have none. */
  readonly changesStreams: boolean;
}

export interface FrameSink {
  /** Comes before the frame's packets, and before the tables that were sent just ahead of it. */
  frame(frame: Frame, nowMs: number): void;
  packet(packet: Buffer, nowMs: number): void;
}

/** Passes packets on unchanged and in order, and announces each frame of the stream that leads the programme. */
export class FrameFinder {
  readonly #sink: FrameSink;
  readonly #multiplex: Multiplex;
  #held: Buffer[] = [];
  #heldSinceMs = 0;
  #holding: "nothing" | "pat" | "tables" = "nothing";
  #undecided: { pid: number; ticks: number | undefined; scanner: KeyframeScanner } | undefined;
  #videoSeenAtMs: number | undefined;
  #hasSeenVideo = false;
  /** The declared video stream that had never sent anything when the last frame was announced. */
  #absentPid: number | undefined;

  constructor(programme: number | undefined, sink: FrameSink) {
    this.#multiplex = new Multiplex(programme);
    this.#sink = sink;
  }

  /** When `flush` must be called, if no packet comes first. */
  get dueAtMs(): number {
    return this.#held.length > 0 ? this.#heldSinceMs + HOLD_MS : Infinity;
  }

  push(packet: Buffer, nowMs: number): void {
    const pid = pidOf(packet);
    const completesTables = this.#multiplex.push(packet);
    if (completesTables && this.#holding === "pat" && !this.#undecided) this.#holding = "tables";

    if (pid === this.#leadPid(packet, nowMs) && hasPayload(packet)) {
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
    this.#hasSeenVideo = false;
  }

  #leadPid(packet: Buffer, nowMs: number): number | undefined {
    const { video, audioPid } = this.#multiplex.lead ?? {};
    if (!video) return audioPid;
    // A video stream with no picture may still carry the programme's clock.
    const isVideo = pidOf(packet) === video.pid && hasPayload(packet);
    this.#hasSeenVideo ||= isVideo;
    if (isVideo || this.#videoSeenAtMs === undefined) this.#videoSeenAtMs = nowMs;
    return nowMs - this.#videoSeenAtMs < VIDEO_SILENCE_MS ? video.pid : audioPid;
  }

  #pushLead(packet: Buffer, pid: number, nowMs: number): void {
    const starts = startsUnit(packet);
    if (starts && this.#undecided) this.flush(nowMs);
    this.#hold(packet, nowMs);
    if (!starts) return this.#undecided?.pid === pid ? this.#scan(payloadOf(packet), nowMs) : this.flush(nowMs);

    const { video } = this.#multiplex.lead ?? {};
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
    const changesStreams = this.#absentPid !== undefined && this.#hasSeenVideo;
    this.#absentPid = this.#hasSeenVideo ? undefined : this.#multiplex.lead?.video?.pid;
    const tables = (): Buffer => (hasTables ? Buffer.alloc(0) : this.#multiplex.tables);
    const extract = (round: number): Extract | undefined => extractOf(this.#multiplex, this.#absentPid, round);
    this.#sink.frame({ isKey, ticks, tables, extract, changesStreams }, nowMs);
    this.flush(nowMs);
  }

  #hold(packet: Buffer, nowMs: number): void {
    if (this.#held.length === 0) this.#heldSinceMs = nowMs;
    this.#held.push(packet);
  }
}
