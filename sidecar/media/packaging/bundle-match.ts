import type { Block, BundleChunk, SegmentBundle } from "../../../proto/generated/halocast/v1/block.ts";
import type { Position } from "../hls/position.ts";
import type { InputEvent, InputHistory, OwnBundle } from "./input-history.ts";
import type { Numbered } from "./ladder-numbering.ts";
import type { Run } from "./media-sink.ts";

/** How many of each track's bundles are remembered. An input that is further behind does not count as the same. */
const TAIL_BUNDLES = 4;

/** A bundle in the log, of which the bytes up to `end` have been sent. */
interface LoggedBundle {
  readonly bundle: SegmentBundle;
  readonly here: Position;
  end: number;
}

interface Pair {
  readonly logged: LoggedBundle;
  readonly own: OwnBundle;
}

/** How a source goes on with the log of an HLS origin. */
export interface BundleMatch {
  readonly run: Run;
  /** The log's last segment in each track that has begun the run. */
  readonly reached: ReadonlyMap<number, Numbered>;
  /** What the input has delivered beyond the log. */
  readonly events: InputEvent[];
  /** The arrival time of the last chunk that the log has whole. */
  readonly sinceMs: number;
}

/** Keeps where each track of an HLS origin ends in the log, and finds those bundles in a source's own input. */
export class BundleTail {
  readonly #history: InputHistory;
  readonly #tracks = new Map<number, LoggedBundle[]>();

  constructor(history: InputHistory) {
    this.#history = history;
  }

  /** The target duration of the log's best variant. */
  get targetDurationMs(): number {
    const latest = [...this.#tracks.values()].flatMap((bundles) => bundles.at(-1)?.bundle ?? []);
    return (latest.find(({ leads }) => leads) ?? latest[0])?.targetDurationMs ?? 0;
  }

  push({ segment, discontinuities, payload }: Block, { track, offset, bundle }: BundleChunk): void {
    if (bundle) {
      const earlier = this.#tracks.get(track)?.slice(1 - TAIL_BUNDLES) ?? [];
      this.#tracks.set(track, [...earlier, { bundle, here: { segment, discontinuities }, end: 0 }]);
    }
    const latest = this.#tracks.get(track)?.at(-1);
    if (latest) latest.end = offset + payload.length;
  }

  /** Whether the log has this bundle, and the input has not come as far as the log in its track. */
  isOverdue(track: number, { fingerprint }: SegmentBundle): boolean {
    return this.#has(track, fingerprint) && !this.#pair(track);
  }

  /** Compares the log with the input. Returns nothing if some track has other bundles, or has shown none in the log. */
  match(): BundleMatch | "behind" | undefined {
    const tracks = [...(this.#history.run?.starts.keys() ?? [])];
    const pairs = new Map<number, Pair>();
    for (const track of tracks) {
      const pair = this.#pair(track);
      if (pair) pairs.set(track, pair);
      else if (!this.#has(track, this.#history.bundles(track).at(-1)?.fingerprint)) return undefined;
    }
    if (pairs.size < tracks.length) return "behind";
    const [newest] = [...pairs.values()].map(({ own }) => own).sort((a, b) => b.serial - a.serial);
    if (!newest) return undefined;
    const reached = new Map<number, Numbered>();
    for (const [track, { own, logged }] of pairs) {
      if (own.run === newest.run) reached.set(track, { atOrigin: own.atOrigin, here: logged.here });
      else if (logged.end < logged.bundle.size) return "behind";
    }
    return { run: newest.run, reached, ...this.#beyond(pairs, newest) };
  }

  #has(track: number, fingerprint: Uint8Array | undefined): boolean {
    return this.#tracks.get(track)?.some(({ bundle }) => isSame(bundle.fingerprint, fingerprint)) ?? false;
  }

  /** The track's last bundle in the log and the input's copy, if the history has that copy from where the log ends. */
  #pair(track: number): Pair | undefined {
    const logged = this.#tracks.get(track)?.at(-1);
    const own = this.#history.bundles(track).findLast((one) => isSame(one.fingerprint, logged?.bundle.fingerprint));
    return logged && own && own.from <= logged.end && logged.end <= own.to ? { logged, own } : undefined;
  }

  /** The chunks of the log's run that the log lacks, and all that came after that run. */
  #beyond(pairs: ReadonlyMap<number, Pair>, { run }: OwnBundle): Pick<BundleMatch, "events" | "sinceMs"> {
    const all = this.#history.events;
    const last = all.findLastIndex((event) => event.type === "chunk" && event.bundle.run === run);
    const events: InputEvent[] = [];
    let sinceMs = -Infinity;
    for (const event of all.slice(0, last + 1)) {
      if (event.type !== "chunk" || event.bundle.run !== run) continue;
      const { header, payload } = event.paced;
      const pair = pairs.get(header.track);
      if (!pair) continue;
      const loggedBytes = pair.logged.end - header.offset;
      const isInBundle = event.bundle === pair.own;
      if (event.bundle.serial < pair.own.serial || (isInBundle && loggedBytes >= payload.length)) {
        sinceMs = event.atMs;
      } else if (isInBundle && loggedBytes > 0) {
        const rest = { ...header, offset: pair.logged.end, bundle: undefined };
        events.push({ ...event, paced: { ...event.paced, header: rest, payload: payload.subarray(loggedBytes) } });
      } else {
        events.push(event);
      }
    }
    return { events: events.concat(all.slice(last + 1)), sinceMs };
  }
}

function isSame(one: Uint8Array | undefined, other: Uint8Array | undefined): boolean {
  return one !== undefined && other !== undefined && Buffer.compare(one, other) === 0;
}
