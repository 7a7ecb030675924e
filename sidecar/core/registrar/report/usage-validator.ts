import type { Counters } from "../../../../proto/generated/halocast/v1/session.ts";
import { Contribution } from "../../../../common/model/contribution.ts";
import { TokenBucket, type Rate } from "../../../../common/base/token-bucket.ts";
import type { Member } from "../state/member-table.ts";

/** No edge counts more than this many streams, duplicates included, beyond what it saved up while it had no session. */
const CREDIBLE = { streams: 2, savedSeconds: 30 };
/** As long as the report's traffic is summed over. */
const SUFFERING_MS = 15_000;
/** Up to this share of the edges may be lying. */
export const CHEATING_SHARE = 1 / 5;

/** What one edge says that it has received and missed, held against what the source has sent. */
export class UsageValidator {
  readonly contribution = new Contribution();
  readonly #blocks = new TokenBucket();
  readonly #bytes = new TokenBucket();
  #missedAtMs = -Infinity;

  /** Returns false for a tally that cannot be true. */
  enter(counters: Counters, stream: { bitrateBps: number; blocksPerSecond: number }, nowMs: number): boolean {
    const blocks = Math.max(counters.onTimeBlocks + counters.missedBlocks, counters.storeBlocks);
    const isCredible =
      counters.bucketWrites === 0 &&
      this.#blocks.take(rateOf(stream.blocksPerSecond), nowMs, blocks) &&
      this.#bytes.take(rateOf(stream.bitrateBps / 8), nowMs, Math.max(counters.neededBytes, counters.cloudBytes));
    if (isCredible && counters.missedBlocks > 0) this.#missedAtMs = nowMs;
    return isCredible;
  }

  isSuffering(nowMs: number): boolean {
    return nowMs - this.#missedAtMs < SUFFERING_MS;
  }
}

/**
 * Misses are believed from more edges than can be lying, or from most of those that the registrar has put on the
 * store. A loan does not count, since a liar can ask for one.
 */
export function areMissesInDoubt(edges: readonly Member[], nowMs: number): boolean {
  const suffering = (some: readonly Member[]): number =>
    some.filter(({ account }) => account.isSuffering(nowMs)).length;
  const onStore = edges.filter(({ assigned }) =>
    assigned?.some(({ parent, isFallback }) => parent?.role === "store" && !isFallback),
  );
  const count = suffering(edges);
  return count > 0 && count <= CHEATING_SHARE * edges.length && 2 * suffering(onStore) <= onStore.length;
}

function rateOf(perSecond: number): Rate {
  return { burst: CREDIBLE.streams * CREDIBLE.savedSeconds * perSecond, perSecond: CREDIBLE.streams * perSecond };
}
