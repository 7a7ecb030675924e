import type { Counters } from "../../../../proto/generated/halocast/v1/session.ts";
import { TokenBucket } from "../../../../common/base/token-bucket.ts";
import type { Member } from "../state/member-table.ts";

/** Twice what an honest edge sends. One whose word is dropped says it again. */
const ASKING = { burst: 10, perSecond: 10 };
/** Slots are short once the cloud is asked for more than this share of what the edges need, and for a whole stream. */
const SHORT_SHARE = 0.01;

/** Slots that a free rider offers hide a shortage, which then shows only in the blocks that edges go without. */
export function isCapacityShortage({ onTimeBlocks, missedBlocks, storeBlocks }: Counters): boolean {
  return missedBlocks + storeBlocks > SHORT_SHARE * (onTimeBlocks + missedBlocks);
}

/** What the edges that organise themselves ask of the cloud. Each can have every stripe once, which is one stream. */
export class FallbackFeeds {
  readonly #wanted = new Map<Member, { count: number; readonly asking: TokenBucket }>();
  #count = 0;

  areSlotsShort(edges: number, stripes: number): boolean {
    return this.#count / stripes >= Math.max(1, SHORT_SHARE * edges);
  }

  /** Returns the stripes that there are among those, or nothing if the edge asks too often. */
  asked(edge: Member, asked: readonly number[], stripes: number, nowMs: number): number[] | undefined {
    const wanted = this.#wanted.get(edge) ?? { count: 0, asking: new TokenBucket() };
    this.#wanted.set(edge, wanted);
    if (!wanted.asking.take(ASKING, nowMs)) return undefined;
    const real = [...new Set(asked.slice(0, stripes))].filter((stripe) => stripe < stripes);
    this.#count += real.length - wanted.count;
    wanted.count = real.length;
    return real;
  }

  remove(edge: Member): void {
    this.#count -= this.#wanted.get(edge)?.count ?? 0;
    this.#wanted.delete(edge);
  }

  clear(): void {
    this.#wanted.clear();
    this.#count = 0;
  }
}
