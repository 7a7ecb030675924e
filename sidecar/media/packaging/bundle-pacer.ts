import type { SegmentBundle } from "../../../proto/generated/halocast/v1/block.ts";
import type { MediaSink, Run } from "./media-sink.ts";
import { LONGEST_BLOCK_MS, usualPackets } from "../../../common/model/block-size.ts";
import { SILENCE_MS } from "../mpegts/stream-monitor.ts";
import { PACKET_BYTES } from "../mpegts/packet.ts";
import { CATCH_UP_SPEED, CatchUp, MAX_BITRATE_BPS } from "./pace-limits.ts";
import type { PackedBundle } from "../hls/bundle.ts";
import type { Position } from "../hls/position.ts";

/** How far a track is fetched ahead. Past the limit in bytes, each track has just the segment that it is sending. */
const AHEAD = { segments: 4, bytes: 256 * 2 ** 20 };
const SHORTEST_SEGMENT_MS = 50;
const LADDER_INTERVAL_MS = 900;
/** An origin is missing when nothing has been sent for this many target durations. */
const SILENT_TARGETS = 1.5;

/** The least chunk of a track that has its own swarm. Headers would take over a tenth of a smaller one. */
const LEAST_OWN_BYTES = 7 * PACKET_BYTES;

type Sink = Pick<MediaSink, "wantedBytes" | "splitsTracks" | "begin" | "chunk">;

export interface LadderRun extends Run {
  readonly ladder: string;
  readonly isLive: boolean;
  /** The variants' target duration. A longer segment, as of subtitles, is sent within it, to be there in time. */
  readonly targetDurationMs: number;
}

/** Tells whether another source has sent more of a track's bundle than this one. */
export type IsOverdue = (track: number, bundle: SegmentBundle) => boolean;

interface Queued extends PackedBundle {
  readonly atOrigin: Position;
  readonly arrivedAtMs: number;
}

/** A bundle that is being sent: its bytes are spread evenly from `startMs` over `spanMs`. */
interface Sending extends Queued {
  readonly startMs: number;
  readonly spanMs: number;
  offset: number;
}

interface TrackQueue {
  readonly track: number;
  readonly waiting: Queued[];
  sending: Sending | undefined;
  next: Position;
  /** When the playing time of all the bundles that the track has begun is over. */
  freeAtMs: number;
}

/** The next chunk of a bundle, up to `end`, and its time on the schedule. */
interface DueChunk {
  readonly queue: TrackQueue;
  readonly sending: Sending;
  readonly end: number;
  readonly dueAtMs: number;
}

/**
 * Releases an HLS origin's segments in chunks, at the pace at which they play, one run after another. A segment arrives
 * in a burst, and every uplink in the swarm is sized for the mean, so each is spread over its own duration.
 */
export class BundlePacer {
  readonly #sink: Sink;
  readonly #catchUp: CatchUp;
  readonly #runs: { run: LadderRun; queues: Map<number, TrackQueue> }[] = [];
  #isAnnounced = false;
  /** The time that was lost to pauses. The schedule runs this far behind the clock. */
  #slipMs = 0;
  #finishedAtMs = -Infinity;
  #ladderAtMs = -Infinity;
  /** The value of `liveUntilMs`, less all stalls of this process until it was set. */
  #liveUntilMs = -Infinity;
  /** How far the schedule has been sent. */
  #sentUntilMs: number | undefined;

  constructor(sink: Sink, catchUp = new CatchUp()) {
    this.#sink = sink;
    this.#catchUp = catchUp;
  }

  get dueAtMs(): number {
    return (this.#nextChunk()?.dueAtMs ?? Infinity) + this.#slipMs;
  }

  /** When the origin will count as missing, unless more is sent. */
  get liveUntilMs(): number {
    return this.#liveUntilMs + this.#catchUp.stalledMs();
  }

  /** The bytes of the bundles that wait, and of those that are being sent. */
  get heldBytes(): number {
    const queues = this.#runs.flatMap(({ queues }) => [...queues.values()]);
    const held = queues.flatMap(({ waiting, sending }) => (sending ? [sending, ...waiting] : waiting));
    return held.reduce((sum, { bytes }) => sum + bytes.length, 0);
  }

  get hasRoomForRun(): boolean {
    return this.#runs.length <= 1;
  }

  hasRoom(track: number): boolean {
    const queue = this.#runs.at(-1)?.queues.get(track);
    if (!queue || (queue.waiting.length === 0 && !queue.sending)) return true;
    return queue.waiting.length < AHEAD.segments && this.heldBytes < AHEAD.bytes;
  }

  begin(run: LadderRun): void {
    const queues = new Map<number, TrackQueue>();
    for (const [track, next] of run.starts)
      queues.set(track, { track, next, waiting: [], sending: undefined, freeAtMs: -Infinity });
    this.#runs.push({ run, queues });
    this.#load();
  }

  add(track: number, packed: PackedBundle, atOrigin: Position, nowMs: number): void {
    // Without a stall of this process, the segment would have been fetched that much earlier.
    const arrivedAtMs = nowMs - this.#slipMs - this.#catchUp.recentStallMs(nowMs);
    const queued = { ...packed, atOrigin, arrivedAtMs };
    this.#runs.at(-1)?.queues.get(track)?.waiting.push(queued);
    this.#load();
  }

  /** Begins the run again at the bundles that are being sent, for a sink that has missed their start. */
  rewind(nowMs: number): void {
    this.#isAnnounced = false;
    for (const queue of this.#queues) {
      if (!queue.sending?.offset) continue;
      queue.waiting.unshift(queue.sending);
      queue.sending = undefined;
      queue.freeAtMs = nowMs - this.#slipMs;
    }
    this.#load();
  }

  /** Moves the schedule forward, and sends what comes due, until no bundle that is held is overdue. */
  hurry(isOverdue: IsOverdue, nowMs: number): void {
    const holdsOverdue = ({ track, sending, waiting }: TrackQueue): boolean =>
      [sending, ...waiting].some((queued) => queued && isOverdue(track, queued.bundle));
    for (let next; this.#queues.some(holdsOverdue) && (next = this.#nextChunk());) {
      this.#slipMs = Math.min(this.#slipMs, nowMs - next.dueAtMs);
      this.#send(next, nowMs);
    }
  }

  advance(nowMs: number): void {
    this.#slipMs += Math.max(0, nowMs - this.#catchUp.limitMs(nowMs) - this.dueAtMs);
    for (let next = this.#nextChunk(); next && next.dueAtMs + this.#slipMs <= nowMs; next = this.#nextChunk())
      this.#send(next, nowMs);
  }

  get #queues(): TrackQueue[] {
    return [...(this.#runs[0]?.queues.values() ?? [])];
  }

  /** Starts each idle track's next bundle, and goes on to the next run when no track has one. */
  #load(): void {
    const [head, next] = this.#runs;
    for (const queue of this.#queues) {
      const queued = queue.sending ? undefined : queue.waiting.shift();
      if (!queued || !head) continue;
      // A live track catches up when it is a whole segment behind.
      const speed = head.run.isLive && queue.waiting.length > 0 ? CATCH_UP_SPEED : 1;
      const leastMs = Math.max(SHORTEST_SEGMENT_MS, (queued.bytes.length * 8000) / MAX_BITRATE_BPS);
      const durationMs = Math.max(leastMs, queued.bundle.durationMs / speed);
      const startMs = Math.max(queue.freeAtMs, queued.arrivedAtMs);
      const spanMs = Math.max(leastMs, Math.min(durationMs, head.run.targetDurationMs + 500));
      queue.sending = { ...queued, startMs, spanMs, offset: 0 };
      queue.next = queued.atOrigin;
      // A live origin sets the pace itself.
      queue.freeAtMs = startMs + (head.run.isLive ? spanMs : durationMs);
    }
    if (!next || this.#queues.some(({ sending }) => sending)) return;
    this.#runs.shift();
    this.#isAnnounced = false;
    for (const queue of this.#queues) queue.freeAtMs = this.#finishedAtMs;
    this.#load();
  }

  /** The chunk that is due first. Each is due at the end of its share, so the segments of one round end together. */
  #nextChunk(): DueChunk | undefined {
    const busy = this.#queues.flatMap((queue) => (queue.sending ? [{ queue, sending: queue.sending }] : []));
    const bytesPerMs = busy.reduce((sum, { sending }) => sum + sending.bytes.length / sending.spanMs, 0);
    const sharedSize = chunkBytes(bytesPerMs, this.#sink.wantedBytes);
    const chunks = busy.map(({ queue, sending }) => {
      const { bytes, offset, startMs, spanMs } = sending;
      const size = this.#sink.splitsTracks && queue.track > 0 ? ownChunkBytes(bytes.length / spanMs) : sharedSize;
      const end = Math.min(bytes.length, offset + size);
      return { queue, sending, end, dueAtMs: startMs + spanMs * (end === bytes.length ? 1 : end / bytes.length) };
    });
    return chunks.sort((a, b) => a.dueAtMs - b.dueAtMs)[0];
  }

  #send({ queue, sending, end, dueAtMs }: DueChunk, nowMs: number): void {
    const { run } = this.#runs[0] as { run: LadderRun };
    const { bundle, bytes, offset, atOrigin } = sending;
    if (!this.#isAnnounced) {
      this.#sink.begin({ ...run, starts: new Map(this.#queues.map(({ track, next }) => [track, next])) }, nowMs);
      this.#isAnnounced = true;
      this.#ladderAtMs = -Infinity;
    }
    const hasLadder = offset === 0 && nowMs - this.#ladderAtMs >= LADDER_INTERVAL_MS;
    if (hasLadder) this.#ladderAtMs = nowMs;
    const firstOnly = offset === 0 ? { ...bundle, ladder: hasLadder ? run.ladder : "" } : undefined;
    const header = { track: queue.track, offset, bundle: firstOnly, inStream: bundle.leads && bundle.isPlain };
    const isLast = end === bytes.length;
    sending.offset = end;
    const stepMs = Math.max(0, dueAtMs - (this.#sentUntilMs ?? dueAtMs));
    this.#sentUntilMs = (this.#sentUntilMs ?? dueAtMs) + stepMs;
    this.#sink.chunk({ header, payload: bytes.subarray(offset, end), atOrigin, isLast, stepMs }, nowMs);
    const silenceMs = Math.max(SILENCE_MS, SILENT_TARGETS * run.targetDurationMs);
    if (!bundle.gap) this.#liveUntilMs = nowMs - this.#catchUp.stalledMs() + silenceMs;
    if (!isLast) return;
    queue.sending = undefined;
    queue.next = { ...atOrigin, segment: atOrigin.segment + 1 };
    this.#finishedAtMs = sending.startMs + sending.spanMs;
    this.#load();
  }
}

/** The wanted size, unless that would play for longer than a block may. */
function chunkBytes(bytesPerMs: number, wantedBytes: number): number {
  return Math.min(wantedBytes, Math.ceil((bytesPerMs * LONGEST_BLOCK_MS) / PACKET_BYTES) * PACKET_BYTES);
}

/** The size for a track that has its own swarm, and so needs blocks at the pace that a single stream has them. */
function ownChunkBytes(bytesPerMs: number): number {
  return Math.max(LEAST_OWN_BYTES, chunkBytes(bytesPerMs, usualPackets(bytesPerMs * 8000) * PACKET_BYTES));
}
