import type { Counters } from "../../../../proto/generated/halocast/v1/session.ts";
import { TokenBucket, type Rate } from "../../../../common/base/token-bucket.ts";
import { TRAFFIC_WINDOW_SECONDS } from "./traffic-window.ts";

/** The rate limit on what an edge counts, duplicates included. The burst allows for an edge that has had no session. */
const CREDIBLE = { streams: 2, burstSeconds: 30 };

/** Checks what one edge says that it has received and missed against what the source has sent. */
export class UsageValidator {
  readonly #blocks = new TokenBucket();
  readonly #bytes = new TokenBucket();
  #missedAtMs = -Infinity;

  /** Returns false for counters that cannot be true. */
  accept(counters: Counters, stream: { bitrateBps: number; blocksPerSecond: number }, nowMs: number): boolean {
    const blocks = Math.max(counters.onTimeBlocks + counters.missedBlocks, counters.storeBlocks);
    const isCredible =
      counters.bucketWrites === 0 &&
      !counters.portalBytes &&
      !counters.cdnBytes &&
      this.#blocks.take(rateOf(stream.blocksPerSecond), nowMs, blocks) &&
      this.#bytes.take(rateOf(stream.bitrateBps / 8), nowMs, Math.max(counters.neededBytes, counters.cloudBytes));
    if (isCredible && counters.missedBlocks > 0) this.#missedAtMs = nowMs;
    return isCredible;
  }

  /** Whether the edge has missed a block within the time that the report's traffic covers. */
  hasMissed(nowMs: number): boolean {
    return nowMs - this.#missedAtMs < 1000 * TRAFFIC_WINDOW_SECONDS;
  }
}

function rateOf(perSecond: number): Rate {
  return { burst: CREDIBLE.streams * CREDIBLE.burstSeconds * perSecond, perSecond: CREDIBLE.streams * perSecond };
}
