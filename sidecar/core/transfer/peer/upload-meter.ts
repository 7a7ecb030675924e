import type { Allowance } from "../inputs.ts";
import type { Uploader } from "./uploader.ts";

const PERIOD_MS = 2000;

/** Finds out whether the real uplink is slower than the allowance: less is sent than is allowed, and it meets queues. */
export class UploadMeter {
  /** What the uplink carried when it was last the limit, or 0 if the allowance is. */
  limitBps = 0;
  #last = { atMs: -Infinity, sentBytes: 0, all: 0, delayed: 0 };

  update({ sentBytes, arrivals }: Pick<Uploader, "sentBytes" | "arrivals">, allowance: Allowance, nowMs: number): void {
    const last = this.#last;
    if (nowMs - last.atMs < PERIOD_MS) return;
    this.#last = { atMs: nowMs, sentBytes, ...arrivals };
    const bps = (8000 * (sentBytes - last.sentBytes)) / (nowMs - last.atMs);
    if (bps >= 0.9 * allowance.bps(nowMs)) this.limitBps = 0;
    else if (arrivals.delayed - last.delayed > (arrivals.all - last.all) / 3) this.limitBps = bps;
    else if (this.limitBps > 0) this.limitBps = Math.max(this.limitBps, bps);
  }
}
