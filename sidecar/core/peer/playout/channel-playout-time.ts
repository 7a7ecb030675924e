import type { PlayoutTotals } from "../../../../common/model/playout-clock.ts";

/**
 * Joins the playout times of a channel's tracks. Track 0 goes on playing its fillers while a rendition is stalled, so
 * that time is moved from playing to stalled. A rendition that is let go between two samples is not seen.
 *
 * Invariant: no total ever falls.
 */
export class ChannelPlayoutTime {
  #stalledMs: ReadonlyMap<object, number> = new Map();
  #movedMs = 0;
  #playingMs = 0;

  /** Takes the totals of track 0, and the stalled time of each rendition that is taken, under any key that lasts. */
  sample(main: PlayoutTotals, stalledMs: ReadonlyMap<object, number>): PlayoutTotals {
    const newMs = Math.max(0, ...[...stalledMs].map(([key, totalMs]) => totalMs - (this.#stalledMs.get(key) ?? 0)));
    this.#stalledMs = stalledMs;
    // Only time that track 0 has played since the last sample can be moved. In the rest, it was stalled too.
    this.#movedMs = Math.min(this.#movedMs + newMs, main.playing - this.#playingMs);
    this.#playingMs = main.playing - this.#movedMs;
    return { ...main, playing: this.#playingMs, stalled: main.stalled + this.#movedMs };
  }
}
