import { LruMap } from "../../../../common/base/lru-map.ts";
import type { Random } from "../../../../common/base/random.ts";
import type { PeerRecord } from "../../../../common/model/peer-record.ts";
import { PARTNERS, reachOf } from "../../../../common/model/reachability.ts";
import { Pools } from "./pools.ts";

/** Limits an edge's requests for lists, so that it cannot harvest the swarm's addresses (Purandare 7.2.1.2). */
export const LIST_REQUESTS = { burst: 3, perSecond: 0.1 };
/**
 * How many of each kind an edge is told of. The first four are Purandare's mix of strata (6.3), with more from anywhere
 * than he has, because those begin the edge's random sample. Croupier can begin only with edges that can be dialled.
 */
const LIST = { same: 9, above: 2, below: 2, any: 8, near: 10, lan: 4, dialable: 3 };
/** A stratum is a doubling of upload. The first has all up to this, and the last all from about 100 Gbit/s. */
const STRATA = { firstBps: 64_000, count: 22 };
const MAX_NETWORKS = 4;

/** Ranks an edge by its upload. An experiment may replace the ranking. */
export type StratumOf = (uploadBps: number) => number;

/**
 * Lists edges by bandwidth stratum and by zone, as BEAM's tracker does (Purandare 5.2). Each list is split by NAT, so
 * that an edge is told only of those that it can reach, however few they are.
 */
export class PeerLists<Edge> {
  readonly #pools = new Pools<Edge>();
  readonly #stratumOf: StratumOf;
  readonly #listed = new Map<Edge, string[]>();
  /** Some of the routed networks that have been seen, whose edges a public edge is told of. */
  readonly #networks = new LruMap<true>(MAX_NETWORKS);

  constructor(stratumOf: StratumOf = stratumByDoubling) {
    this.#stratumOf = stratumOf;
  }

  /** Lists an edge, or lists it anew if its record has changed. Returns whether its zone or its NAT is new. */
  put(edge: Edge, { zone = "", attributes }: PeerRecord): boolean {
    const [{ lan, uploadBps }, reach] = [attributes, reachOf(attributes)];
    const place = [`${reach} any`, ...(zone ? [`${reach} zone ${zone}`] : []), ...(lan ? [`lan ${lan}`] : [])];
    const pools = [`${reach} stratum ${this.#stratumOf(uploadBps)}`, ...place];
    const known = this.#listed.get(edge);
    if (known?.join() === pools.join()) return false;
    this.remove(edge);
    this.#listed.set(edge, pools);
    if (attributes.nat === "routed" && !attributes.isConfined) this.#networks.set(reach, true);
    for (const pool of pools) this.#pools.add(pool, edge);
    return known?.slice(1).join() !== place.join();
  }

  remove(edge: Edge): void {
    for (const pool of this.#listed.get(edge) ?? []) this.#pools.delete(pool, edge);
    this.#listed.delete(edge);
  }

  /** Draws a list for an edge with this record. Edges from anywhere come last, and so stay in a view that overflows. */
  listFor(edge: Edge, { zone = "", attributes }: PeerRecord, random: Random): Edge[] {
    const { nat, lan, uploadBps } = attributes;
    const ownNetwork = [false, true].map((isConfined) => reachOf({ ...attributes, isConfined }));
    const networks = nat === "routed" ? ownNetwork : this.#networks.keys();
    const kinds = PARTNERS[nat].filter((partner) => partner !== "public" || !attributes.isConfined);
    const partners = kinds.flatMap((partner) => (partner === "routed" ? [...networks] : partner));
    const reachable = (kind: string): string[] => partners.map((partner) => `${partner} ${kind}`);
    const nearest = (from: number, step: number): string[] => {
      for (let stratum = from; stratum >= 0 && stratum < STRATA.count; stratum += step) {
        const pools = reachable(`stratum ${stratum}`);
        if (pools.some((pool) => this.#pools.sizeOf(pool) > 0)) return pools;
      }
      return [];
    };
    const stratum = this.#stratumOf(uploadBps);
    const others = new Set([
      ...this.#pools.draw(reachable(`zone ${zone}`), LIST.near, random),
      ...this.#pools.draw([`lan ${lan}`], zone ? LIST.lan : LIST.near, random),
      ...this.#pools.draw(reachable(`stratum ${stratum}`), LIST.same, random),
      ...this.#pools.draw(nearest(stratum + 1, 1), LIST.above, random),
      ...this.#pools.draw(nearest(stratum - 1, -1), LIST.below, random),
      ...this.#pools.draw(attributes.isConfined ? [] : ["public any"], LIST.dialable, random),
      ...this.#pools.draw(reachable("any"), LIST.any, random),
    ]);
    others.delete(edge);
    return [...others];
  }
}

function stratumByDoubling(uploadBps: number): number {
  return Math.max(0, Math.min(STRATA.count - 1, Math.ceil(Math.log2(uploadBps / STRATA.firstBps))));
}
