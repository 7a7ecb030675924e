import { setTimeout as sleep } from "node:timers/promises";
import { Aligner } from "../../mpegts/aligner.ts";
import { StreamClock } from "../../mpegts/stream-clock.ts";
import { CATCH_UP_MS, MAX_BITRATE_BPS, type CatchUp } from "../../packaging/pace-limits.ts";
import { InputError } from "../../../../common/source-url/input-error.ts";
import { PaceMeter } from "./pace-meter.ts";
import { runningMs } from "../base/running-time.ts";

/** The delay from a stall that a burst does not make up. Up to a limit, that lag is recovered by playing a little faster. */
const LAG = { mostMs: 10_000, recoveredShare: 0.02 };
/** The shortest wait that a timer can keep. Shorter waits add up first. */
const SHORTEST_WAIT_MS = 4;
/** The stream is starved at once when a chunk takes this long. The input counts as missing only later. */
const OVERDUE_MS = 2200;
const MAX_GARBAGE_BYTES = 2 ** 20;

/** Releases a file or an HTTP stream, which could be read faster, at the pace of the stream's own clock. */
export class StreamPacer {
  readonly #clock: StreamClock;
  readonly #speed: number;
  readonly #catchUp: CatchUp;
  #meter = new PaceMeter();
  /** When the wait for the next chunk began, in running time. It is Infinity between waits. */
  #askedAtMs = Infinity;
  #dueAtMs = 0;
  /** The earliest time at which `MAX_BITRATE_BPS` allows the next packet. */
  #allowedAtMs = 0;
  #lagMs = 0;
  #hurryMs = 0;

  constructor(nominalBitrateBps: number, speed: number, catchUp: CatchUp) {
    this.#catchUp = catchUp;
    this.#clock = new StreamClock(nominalBitrateBps);
    this.#speed = speed;
  }

  /** Whether the stream keeps arriving more slowly than it plays, or its next chunk is long overdue. */
  get isStarved(): boolean {
    return this.#meter.isSlow || runningMs() - this.#askedAtMs > OVERDUE_MS;
  }

  /** Releases the next `ms` of the stream as soon as it can be read, in place of any earlier such request. */
  hurry(ms: number): void {
    this.#hurryMs = ms;
  }

  /** Plays one file or response to its end. The pace carries over to the next. */
  async play(chunks: AsyncIterable<Buffer>, deliver: (chunk: Buffer) => void, signal: AbortSignal): Promise<void> {
    const aligner = new Aligner();
    let opening: Buffer | undefined;
    let garbageBytes = 0;
    let playedMs = 0;
    this.#clock.restart();
    this.#dueAtMs = Math.max(this.#dueAtMs, performance.now() - SHORTEST_WAIT_MS);
    this.#lagMs = 0;
    this.#meter = new PaceMeter();
    this.#askedAtMs = runningMs();
    for await (const chunk of chunks) {
      opening ??= chunk;
      const packets = aligner.push(chunk);
      garbageBytes = packets.length > 0 ? 0 : garbageBytes + chunk.length;
      if (garbageBytes > MAX_GARBAGE_BYTES) throw notTransportStream(opening);
      const nowMs = performance.now();
      // Only time spent waiting for the chunk counts, so that a busy source does not blame its input.
      const lostMs = Math.min(nowMs - CATCH_UP_MS - this.#dueAtMs, runningMs() - this.#askedAtMs);
      this.#meter.note(packets, Math.max(0, lostMs), nowMs);
      this.#askedAtMs = Infinity;
      playedMs += await this.#release(packets, deliver, signal);
      this.#askedAtMs = runningMs();
    }
    if (playedMs === 0) throw notTransportStream(opening);
  }

  /** Delivers packets when they are due, and resolves with their playing time. */
  async #release(packets: readonly Buffer[], deliver: (chunk: Buffer) => void, signal: AbortSignal): Promise<number> {
    const earliestMs = performance.now() - this.#catchUp.limitMs(performance.now());
    this.#lagMs = Math.min(LAG.mostMs, this.#lagMs + Math.max(0, earliestMs - this.#dueAtMs));
    this.#dueAtMs = Math.max(this.#dueAtMs, earliestMs);
    this.#allowedAtMs = Math.max(this.#allowedAtMs, earliestMs);
    let playedMs = 0;
    let first = 0;
    for (const [index, packet] of packets.entries()) {
      const stepMs = this.#clock.advanceMs(packet);
      playedMs += stepMs;
      const recoveredMs = Math.min(this.#lagMs, stepMs * LAG.recoveredShare);
      this.#lagMs -= recoveredMs;
      this.#dueAtMs += stepMs / this.#speed - recoveredMs;
      if (this.#hurryMs > 0) this.#cutWaitShort();
      this.#allowedAtMs += (packet.length * 8000) / MAX_BITRATE_BPS;
      const waitMs = stepMs > 0 ? Math.max(this.#dueAtMs, this.#allowedAtMs) - performance.now() : 0;
      if (waitMs < SHORTEST_WAIT_MS) continue;
      if (index > first) deliver(Buffer.concat(packets.slice(first, index)));
      first = index;
      await sleep(waitMs, undefined, { signal });
    }
    if (packets.length > first) deliver(Buffer.concat(packets.slice(first)));
    return playedMs;
  }

  #cutWaitShort(): void {
    const savedMs = Math.min(this.#hurryMs, Math.max(0, this.#dueAtMs - performance.now()));
    this.#hurryMs -= savedMs;
    this.#dueAtMs -= savedMs;
    this.#lagMs = Math.max(0, this.#lagMs - savedMs);
  }
}

function notTransportStream(opening: Buffer | undefined): InputError {
  if (!opening) return new InputError("the input is empty.");
  const text = opening.toString("latin1", 0, 64);
  if (/^\W*<[!?a-z]/i.test(text))
    return new InputError(
      "the input is a web page. Give the URL of a playlist, an MPD, an MPEG-TS stream or an MP4 file, and check that it needs no sign-in.",
    );
  return new InputError(
    "the input is not HLS, nor MPEG-TS with timestamps, nor MP4. Convert it with: ffmpeg -i INPUT -c copy -f mpegts OUTPUT",
  );
}
