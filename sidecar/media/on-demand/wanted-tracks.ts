import type { Want } from "../playout/player-demand.ts";

interface Interest extends Want {
  /** The requests that are open. A viewer of the continuous stream has one for as long as it watches. */
  open: number;
  askedAtMs: number;
}

/**
 * A player of segments says nothing when it leaves, and asks only once in a target duration, so it counts as gone after
 * this many. By then a new playlist has nothing in common with the last one that was served, and need not continue it.
 */
const SILENT_TARGETS = 3;

export interface Patience {
  readonly lingerMs: number;
  readonly targetDurationMs: number;
}

/** Remembers what players have asked for, until the linger has passed. It does no I/O. */
export class WantedTracks {
  readonly #interests = new Map<Want["track"], Interest>();

  get all(): Want[] {
    return [...this.#interests.values()];
  }

  /** The wants that have had a request since that time, or have one open. The others only linger. */
  askedSince(sinceMs: number): Want[] {
    return [...this.#interests.values()].filter(({ open, askedAtMs }) => open > 0 || askedAtMs >= sinceMs);
  }

  /** Notes a request that is answered at once. Returns true if its track was not wanted before. */
  ask(want: Want, nowMs: number): boolean {
    const known = this.#interests.get(want.track);
    if (known) known.askedAtMs = nowMs;
    else this.#interests.set(want.track, { ...want, open: 0, askedAtMs: nowMs });
    return !known;
  }

  /** Keeps a track that has been asked for wanted, until the returned function is called. */
  hold(want: Want): (nowMs: number) => void {
    const interest = this.#interests.get(want.track) as Interest;
    interest.open++;
    return (nowMs) => {
      interest.open--;
      interest.askedAtMs = nowMs;
    };
  }

  /** Forgets the tracks that nobody wants any more. */
  expire({ lingerMs, targetDurationMs }: Patience, nowMs: number): void {
    for (const [key, { track, open, askedAtMs }] of this.#interests) {
      const waitMs = track === "stream" ? lingerMs : Math.max(lingerMs, SILENT_TARGETS * targetDurationMs);
      if (open === 0 && nowMs - askedAtMs >= waitMs) this.#interests.delete(key);
    }
  }
}
