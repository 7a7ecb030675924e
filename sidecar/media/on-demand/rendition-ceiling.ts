/** The link is judged by this much of the past. A change of tracks starts it afresh. */
const WINDOW_MS = 2500;
/** Tracks are in trouble if they miss this share of their blocks. */
const MISSED_SHARE = 0.03;
/** They are about to be if their delay is this share of the latency, and grows by this share of the time that passes. */
const FALLING_BEHIND = { shareOfLatency: 0.4, growth: 0.1 };
/** A window in which nothing came for this long may be an outage's start or end. Only so many in a row show a thin link. */
const OUTAGE = { silenceMs: 1000, windows: 3 };
/** After a step down, the new variant is behind for up to this long, and as many windows are needed to judge it. */
const CATCH_UP_MS = 10_000;
/** Tracks fit a link that has carried this many times their bitrate. The rest is for keyframes and repairs. */
const HEADROOM = 1.25;
/** The time between probes. It doubles after each that fails, and after each step up that does not last. */
const PROBE_WAIT_MS = { least: 15_000, most: 240_000 };
/**
 * A probe brings the link to `load` times the next step's need. What the link does not carry waits before the live
 * blocks, and cannot be called back. So the first probe has only `shortMs` of what the edge takes already, and only if
 * that passes does one of `longMs` follow, which a shaper's burst cannot flatter.
 */
const PROBE = { load: 1.75, shortMs: 500, longMs: 700 };
/** A step up has lasted if no step down follows within this time. */
const SETTLED_MS = 120_000;

/** One ceiling that could be set, and the bitrate of all that the edge would take under it. */
export interface Step {
  readonly ceilingBps: number;
  readonly needBps: number;
}

/** A test of whether the link carries the next step. */
export interface Probe extends Step {
  /** The rate to add to what the edge takes. */
  readonly rateBps: number;
  readonly maxBytes: number;
}

interface Window {
  readonly sinceMs: number;
  bytes: number;
  duplicateBytes: number;
  /** When bytes last came, and the longest time before that without any. */
  heardAtMs: number;
  silenceMs: number;
  blocks: number;
  missed: number;
  /** Each track's least delay in the window's first half, and in its second. */
  readonly delays: Map<number, [number, number]>;
}

/**
 * Finds the highest variant that an edge's link can carry. Players cannot, since they see only the site's fast network.
 * The ceiling falls as soon as the tracks are in trouble and less arrives than they need. It rises one step at a time,
 * and only after a probe has shown that the next step fits, so that no viewer pays for a trial. It does no I/O.
 */
export class RenditionCeiling {
  #ceilingBps = Infinity;
  #window: Window | undefined;
  /** The windows in a row in which the tracks were in trouble, and something came but less than they need. */
  #shortWindows = 0;
  #waitMs = PROBE_WAIT_MS.least;
  #probeAtMs = Infinity;
  #roseAtMs = -Infinity;
  /** When the variant that the edge last stepped down to has had the time to catch up. */
  #startedAtMs = -Infinity;
  #probe: (Probe & { sinceMs?: number; bytes: number }) | undefined;
  /** Whether a short probe has just passed. */
  #isPromising = false;

  /** The highest BANDWIDTH of a variant that the edge takes. */
  get ceilingBps(): number {
    return this.#ceilingBps;
  }

  /** Whether the edge has just stepped down, and so has no download to spare. */
  isCatchingUp(nowMs: number): boolean {
    return nowMs < this.#startedAtMs;
  }

  /** Counts bytes that the edge did not have, for whichever purpose they have come over the link. */
  onBytes(bytes: number, nowMs: number): void {
    if (bytes === 0) return;
    const window = this.#windowAt(nowMs);
    window.bytes += bytes;
    window.silenceMs = Math.max(window.silenceMs, nowMs - window.heardAtMs);
    window.heardAtMs = nowMs;
    if (this.#probe?.sinceMs !== undefined) this.#probe.bytes += bytes;
  }

  /**
   * Counts bytes that have come twice, as late blocks do when they are repaired. They do not meet the tracks' need, but a
   * variant that fits will have that part of the link too.
   */
  onDuplicate(bytes: number, nowMs: number): void {
    this.#windowAt(nowMs).duplicateBytes += bytes;
  }

  onPlayed(track: number, delayMs: number, isOnTime: boolean, nowMs: number): void {
    const window = this.#windowAt(nowMs);
    const least = window.delays.get(track) ?? [Infinity, Infinity];
    const half = nowMs - window.sinceMs < WINDOW_MS / 2 ? 0 : 1;
    least[half] = Math.min(least[half], delayMs);
    window.delays.set(track, least);
    window.blocks++;
    if (!isOnTime) window.missed++;
  }

  onLost(blocks: number, nowMs: number): void {
    const window = this.#windowAt(nowMs);
    window.blocks += blocks;
    window.missed += blocks;
  }

  /** Forgets what was measured with other tracks. */
  onTracksChanged(): void {
    this.#window = undefined;
  }

  /**
   * Lowers the ceiling if the link is too thin, and returns the probe to make now, if any. `steps` rise in ceiling
   * and in need, and the last is all that players want.
   */
  review(steps: readonly Step[], latencyMs: number, nowMs: number): Probe | undefined {
    const at = Math.max(
      0,
      steps.findLastIndex(({ ceilingBps }) => ceilingBps <= this.#ceilingBps),
    );
    const [window, present, next] = [this.#window, steps[at], steps[at + 1]];
    if (!window || !present || nowMs - window.sinceMs < WINDOW_MS) return undefined;
    this.#window = undefined;
    const carriedBps = (8000 * window.bytes) / (nowMs - window.sinceMs);
    const linkBps = carriedBps + (8000 * window.duplicateBytes) / (nowMs - window.sinceMs);
    const isTroubled = isInTrouble(window, latencyMs);
    // When nothing comes, the link or the source is down, and a lower variant would not come either.
    this.#shortWindows = isTroubled && carriedBps > 0 && carriedBps < present.needBps ? this.#shortWindows + 1 : 0;
    const isSteady = Math.max(window.silenceMs, nowMs - window.heardAtMs) < OUTAGE.silenceMs;
    if (at > 0 && this.#shortWindows >= (isSteady && nowMs >= this.#startedAtMs ? 1 : OUTAGE.windows))
      this.#lower(steps.slice(0, at), linkBps, nowMs);
    if (isTroubled || !next || this.#probe || nowMs < this.#probeAtMs) return undefined;
    const rateBps = PROBE.load * next.needBps - present.needBps;
    const maxBytes = (this.#isPromising ? rateBps * PROBE.longMs : present.needBps * PROBE.shortMs) / 8000;
    this.#probe = { ...next, rateBps, maxBytes, bytes: 0 };
    return this.#probe;
  }

  /** Notes that bytes of the probe have come. It is timed from the first, so that a long round trip does not fail it. */
  onProbeBytes(nowMs: number): void {
    if (this.#probe) this.#probe.sinceMs ??= nowMs;
  }

  /** Ends the probe, whose bytes have been counted by `onBytes`. */
  onProbed(nowMs: number): void {
    if (!this.#probe) return;
    const { ceilingBps, needBps, sinceMs = nowMs, bytes } = this.#probe;
    const hasPassed = (8000 * bytes) / Math.max(1, nowMs - sinceMs) >= HEADROOM * needBps;
    this.#probe = this.#window = undefined;
    this.#isPromising = hasPassed && !this.#isPromising;
    if (!hasPassed) return this.#backOff(nowMs);
    if (this.#isPromising) return;
    this.#ceilingBps = ceilingBps;
    this.#roseAtMs = nowMs;
    this.#probeAtMs = nowMs + PROBE_WAIT_MS.least;
  }

  #lower(lower: readonly Step[], linkBps: number, nowMs: number): void {
    const lowest = lower[0] as Step;
    const fitting = lower.findLast(({ needBps }) => HEADROOM * needBps <= linkBps) ?? lowest;
    this.#ceilingBps = fitting.ceilingBps;
    this.#probe = undefined;
    this.#isPromising = false;
    this.#shortWindows = 0;
    this.#startedAtMs = nowMs + CATCH_UP_MS;
    if (nowMs - this.#roseAtMs < SETTLED_MS) return this.#backOff(nowMs);
    this.#waitMs = PROBE_WAIT_MS.least;
    this.#probeAtMs = nowMs + this.#waitMs;
  }

  #backOff(nowMs: number): void {
    this.#waitMs = Math.min(PROBE_WAIT_MS.most, 2 * this.#waitMs);
    this.#probeAtMs = nowMs + this.#waitMs;
  }

  #windowAt(nowMs: number): Window {
    return (this.#window ??= {
      sinceMs: nowMs,
      bytes: 0,
      duplicateBytes: 0,
      heardAtMs: nowMs,
      silenceMs: 0,
      blocks: 0,
      missed: 0,
      delays: new Map(),
    });
  }
}

function isInTrouble({ blocks, missed, delays }: Window, latencyMs: number): boolean {
  const isFallingBehind = ([first, second]: [number, number]): boolean =>
    second > FALLING_BEHIND.shareOfLatency * latencyMs && second - first > (FALLING_BEHIND.growth * WINDOW_MS) / 2;
  // A track that plays nothing is waiting for a block, and has yet to give it up.
  return blocks === 0 || missed > MISSED_SHARE * blocks || [...delays.values()].some(isFallingBehind);
}
