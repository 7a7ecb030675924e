import { DownloadLimit } from "./download-limit.ts";
import { RateMeter } from "./rate-meter.ts";
import { SharedRate } from "./shared-rate.ts";

/** Live streams are left this much more than they have lately used, for a keyframe or a new child. */
const HEADROOM = 1.15;
/** The higher of two means counts, so a transfer yields within a second and comes back over several. */
const MEAN_MS = { short: 1000, long: 4000 };
/** Below this rate, no live stream is being sent. */
const LEAST_LIVE_BPS = 1000;

/** The bandwidth that a process's live streams leave to its transfers. Live streams report here, and never wait for it. */
export class Leftover {
  readonly uploads = new SharedRate();
  readonly downloads = new SharedRate();
  readonly downloadLimit = new DownloadLimit((nowMs) => this.downloads.usedBps(nowMs));
  readonly #sent = [new RateMeter(MEAN_MS.short), new RateMeter(MEAN_MS.long)];

  onLiveSent(bytes: number, nowMs: number): void {
    for (const meter of this.#sent) meter.add(bytes, nowMs);
  }

  /** Whether the process sends or receives a live stream now. */
  isLive(nowMs: number): boolean {
    return this.#liveBps(nowMs) > 0 || this.downloadLimit.bps(nowMs) < Infinity;
  }

  /** What the transfers send and receive now. */
  usedBps(nowMs: number): number {
    return this.uploads.usedBps(nowMs) + this.downloads.usedBps(nowMs);
  }

  /** What is left of the process's whole upload. */
  uploadBps(wholeBps: number, nowMs: number): number {
    return Math.max(0, wholeBps - HEADROOM * this.#liveBps(nowMs));
  }

  #liveBps(nowMs: number): number {
    const bps = Math.max(...this.#sent.map((meter) => meter.bps(nowMs)));
    return bps < LEAST_LIVE_BPS ? 0 : bps;
  }
}
