import { elapsedMs, isJump, PACKET_BYTES, payloadOf, pcrOf, pidOf, startsUnit } from "./packet.ts";
import { isAudioStreamId, isVideoStreamId, readPesStart, type PesStart } from "./pes.ts";

/** Clock references this far apart would release the stream in lumps, and are ignored. The standard allows 100 ms. */
const SPARSE_PCR_MS = 250;
/** After this many packets with no clock in them, the nominal bitrate sets the pace. */
const CLOCKLESS_PACKETS = 10_000;
/** When the sound has run this far past the clock, the picture is standing still and the sound sets the pace. */
const STILL_MS = 750;
/** The most that a multiplexer writes the sound after the picture. Any further apart, their timestamps are unrelated. */
const LONGEST_LAG_MS = 12_000;
/** When another PID has run for this long and the one that is followed has not, the programme has moved there. */
const MOVED_MS = 200;

/** One PID's timestamps, as steps that never go back. */
class PidClock {
  pid: number | undefined;
  stepMs = 0;
  ticks: number | undefined;
  /** Whether the timestamps broke off at the packet that was read last. */
  hasJumped = false;
  /** The first timestamp that each other PID has had since the last of this one. */
  readonly #others = new Map<number, number>();

  read(pid: number, ticks: number | undefined): number {
    this.hasJumped = false;
    if (ticks === undefined) return 0;
    if (pid !== (this.pid ??= pid)) {
      const firstTicks = this.#others.get(pid) ?? ticks;
      this.#others.set(pid, firstTicks);
      if (elapsedMs(firstTicks, ticks) < Math.max(MOVED_MS, 2 * this.stepMs)) return 0;
      [this.pid, this.ticks] = [pid, firstTicks];
    }
    if (this.#others.size > 0) this.#others.clear();
    const stepMs = this.ticks === undefined ? Infinity : elapsedMs(this.ticks, ticks);
    if (stepMs <= 0 && !isJump(stepMs)) return 0;
    this.ticks = ticks;
    this.hasJumped = isJump(stepMs);
    if (!this.hasJumped) this.stepMs = stepMs;
    return this.stepMs;
  }

  restart(): void {
    this.pid = this.ticks = undefined;
  }
}

/** Tells how much playing time passes at each packet: by the programme clock, or else by the frames' timestamps. */
export class StreamClock {
  readonly #pcr = new PidClock();
  readonly #frames = new PidClock();
  readonly #sound = new PidClock();
  /** How far the sound has run past the clock, if any has come since the clock last moved. */
  #soundLeadMs: number | undefined;
  /** Time that has been counted by the sound. The clock does not count it again when it catches up. */
  #countedMs = 0;
  readonly #packetMs: number;
  #hasDensePcr = true;
  #hasVideo = false;
  #sincePcrMs = 0;
  /** How far the programme clock has moved since the last frame. It may go on through a still. */
  #pcrSinceFrameMs = 0;
  #clocklessPackets = 0;

  /** Without a nominal bitrate, the clock stands still in a stream that has no timestamps. */
  constructor(nominalBitrateBps = Infinity) {
    this.#packetMs = (PACKET_BYTES * 8000) / nominalBitrateBps;
  }

  advanceMs(packet: Buffer): number {
    const pid = pidOf(packet);
    const pcrMs = this.#pcr.read(pid, pcrOf(packet));
    const pes = startsUnit(packet) ? readPesStart(payloadOf(packet)) : undefined;
    const frameMs = this.#frames.read(pid, this.#frameTicks(pes));
    const isSound = pes && isAudioStreamId(pes.streamId);
    const soundMs = isSound && this.#hasVideo ? this.#sound.read(pid, pes.ticks) : 0;
    const clockMs = this.#frames.pid === undefined ? pcrMs : this.#choose(pcrMs, frameMs);
    const stepMs = this.#uncounted(clockMs) + this.#pastClock(soundMs);

    this.#clocklessPackets = stepMs > 0 ? 0 : this.#clocklessPackets + 1;
    if (this.#clocklessPackets === CLOCKLESS_PACKETS) this.restart();
    return this.#clocklessPackets > CLOCKLESS_PACKETS ? this.#packetMs : stepMs;
  }

  /** Notes that the timestamps begin again. The step across the break is taken to be like the last one. */
  restart(): void {
    this.#pcr.restart();
    this.#frames.restart();
    this.#sound.restart();
    this.#hasVideo = false;
    this.#soundLeadMs = undefined;
    this.#countedMs = 0;
  }

  /** A timestamp to follow. Video is preferred, as audio comes in lumps of up to 0.5 s, and other streams are sparse. */
  #frameTicks(pes: PesStart | undefined): number | undefined {
    if (!pes) return undefined;
    if (isVideoStreamId(pes.streamId) && !this.#hasVideo) {
      this.#hasVideo = true;
      this.#frames.restart();
    }
    const isFollowed = this.#hasVideo ? isVideoStreamId(pes.streamId) : isAudioStreamId(pes.streamId);
    return isFollowed ? pes.ticks : undefined;
  }

  /** The part of the clock's step that the sound has not counted. After a long still, the clock catches up in one jump. */
  #uncounted(clockMs: number): number {
    const hasJumped = (this.#hasDensePcr ? this.#pcr : this.#frames).hasJumped;
    const repeatedMs = Math.min(clockMs, this.#countedMs);
    this.#countedMs = hasJumped ? 0 : this.#countedMs - repeatedMs;
    if (clockMs > 0 || hasJumped) this.#soundLeadMs = undefined;
    return clockMs - repeatedMs;
  }

  /**
   * The part of the sound's step that lies beyond all that has been counted. The clock references usually travel with
   * the picture, and stop with it. Sound that only catches up with the picture takes no time.
   */
  #pastClock(soundMs: number): number {
    if (soundMs === 0) return 0;
    this.#soundLeadMs = this.#soundLeadMs === undefined ? this.#firstLeadMs(soundMs) : this.#soundLeadMs + soundMs;
    const dueMs = this.#soundLeadMs > STILL_MS ? Math.max(0, this.#soundLeadMs - this.#countedMs) : 0;
    this.#countedMs += dueMs;
    return dueMs;
  }

  /** Where the first sound after a step of the clock lies: one step past the clock, or less if it lags the picture. */
  #firstLeadMs(soundMs: number): number {
    const leadMs = elapsedMs(this.#frames.ticks ?? 0, this.#sound.ticks ?? 0);
    return leadMs < -LONGEST_LAG_MS ? soundMs : Math.min(soundMs, leadMs);
  }

  /** Follows the programme clock until it first proves sparse, and the frames from then on. */
  #choose(pcrMs: number, frameMs: number): number {
    if (!this.#hasDensePcr) return frameMs;
    this.#sincePcrMs = pcrMs > 0 ? 0 : this.#sincePcrMs + Math.max(0, frameMs - this.#pcrSinceFrameMs);
    this.#pcrSinceFrameMs = frameMs > 0 ? 0 : this.#pcrSinceFrameMs + pcrMs;
    this.#hasDensePcr = this.#sincePcrMs <= SPARSE_PCR_MS;
    return this.#hasDensePcr ? pcrMs : this.#sincePcrMs;
  }
}
