import type { Counters } from "../../../../proto/generated/halocast/v1/session.ts";
import { TokenBucket } from "../../../../common/base/token-bucket.ts";
import { PerMember, type Member } from "../state/member-table.ts";

/** Twice the requests that an honest edge sends. An edge repeats a request that was dropped. */
const REQUESTS = { burst: 10, perSecond: 10 };
/** Slots are short once the cloud is asked for more than this share of what the edges need, and for a whole stream. */
const SHORT_SHARE = 0.01;

/** Whether edges go without blocks. Only this shows a shortage that the slots of free riders hide. */
export function isCapacityShortage({ onTimeBlocks, missedBlocks, storeBlocks }: Counters): boolean {
  return missedBlocks + storeBlocks > SHORT_SHARE * (onTimeBlocks + missedBlocks);
}

/** Limits and counts the stripes that edges ask of the cloud. An edge can have each stripe once, which is one stream. */
export class FallbackFeeds {
  readonly #byEdge = new PerMember(() => ({ count: 0, requests: new TokenBucket() }));
  /** Invariant: this is the sum of the members' counts. */
  #count = 0;

  areSlotsShort(edges: number, stripes: number): boolean {
    return this.#count / stripes >= Math.max(1, SHORT_SHARE * edges);
  }

  /** Returns those of the requested stripes that exist, or nothing if the edge asks too often. */
  request(edge: Member, requested: readonly number[], stripes: number, nowMs: number): number[] | undefined {
    const state = this.#byEdge.of(edge);
    if (!state.requests.take(REQUESTS, nowMs)) return undefined;
    const valid = [...new Set(requested.slice(0, stripes))].filter((stripe) => stripe < stripes);
    this.#count += valid.length - state.count;
    state.count = valid.length;
    return valid;
  }

  remove(edge: Member): void {
    this.#count -= this.#byEdge.of(edge).count;
    this.#byEdge.delete(edge);
  }
}
