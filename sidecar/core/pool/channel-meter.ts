/** The samples that are kept, at one a second. */
const SAMPLES = 60;
/** The time over which a rate is taken. It is long enough to spread the burst with which a cold channel starts. */
const RATE_MS = 20_000;

/** What an edge has played of one channel since it began to carry it. */
export interface PlayedTotals {
  readonly onTimeBlocks: number;
  readonly missedBlocks: number;
  readonly bytes: number;
}

const NOTHING: PlayedTotals = { onTimeBlocks: 0, missedBlocks: 0, bytes: 0 };

/** Turns a channel's running totals into its recent figures. */
export class ChannelMeter {
  readonly #samples: (PlayedTotals & { atMs: number })[] = [{ ...NOTHING, atMs: -Infinity }];

  /** The counts of about the last minute. */
  get blocks(): Omit<PlayedTotals, "bytes"> {
    const [first = NOTHING, last = NOTHING] = [this.#samples[0], this.#samples.at(-1)];
    return {
      onTimeBlocks: last.onTimeBlocks - first.onTimeBlocks,
      missedBlocks: last.missedBlocks - first.missedBlocks,
    };
  }

  /** The mean rate over `RATE_MS`. A stream of ten times a limit therefore exceeds it within two seconds. */
  get bitrateBps(): number {
    const last = this.#samples.at(-1);
    const first = this.#samples.findLast(({ atMs }) => atMs <= (last?.atMs ?? 0) - RATE_MS) ?? this.#samples[0];
    const spanMs = (last?.atMs ?? 0) - (first?.atMs ?? 0);
    return (
      (((last?.bytes ?? 0) - (first?.bytes ?? 0)) * 8000) / (spanMs < Infinity ? Math.max(RATE_MS, spanMs) : RATE_MS)
    );
  }

  /** Must be called once a second. */
  sample(totals: PlayedTotals, nowMs: number): void {
    if (this.#samples.push({ ...totals, atMs: nowMs }) > SAMPLES + 1) this.#samples.shift();
  }
}
