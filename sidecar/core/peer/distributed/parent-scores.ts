import type { Score } from "../../../../proto/generated/halocast/v1/audit.ts";
import type { PeerRecord } from "../../../../common/model/peer-record.ts";

/** GLive's scoring window, which is BitTorrent's choking period: long enough to even out bursts. */
const WINDOW_MS = 10_000;

interface Scored {
  readonly serial: number;
  total: number;
  /** The total at each review, the oldest first. */
  readonly totals: { total: number; atMs: number }[];
}

/** GLive's scores (Amir Payberah, KTH, 2013, 3.3.2): the new blocks that an edge has lately had from each parent. */
export class ParentScores {
  #byId = new Map<string, Scored>();

  credit(parent: string): void {
    const scored = this.#byId.get(parent);
    if (scored) scored.total++;
  }

  /** Takes the current parents, and records each one's total. */
  review(parents: readonly PeerRecord[], nowMs: number): void {
    const earlier = this.#byId;
    this.#byId = new Map();
    for (const { id, attributes } of parents) {
      const known = earlier.get(id);
      const scored = known?.serial === attributes.serial ? known : { serial: attributes.serial, total: 0, totals: [] };
      scored.totals.push({ total: scored.total, atMs: nowMs });
      while (nowMs - (scored.totals[1]?.atMs ?? nowMs) >= WINDOW_MS) scored.totals.shift();
      this.#byId.set(id, scored);
    }
  }

  /** Returns a parent's score over about the last window. */
  of({ id }: PeerRecord, nowMs: number): Required<Omit<Score, "parent">> {
    const { total = 0, totals: [first = { total, atMs: nowMs }] = [] } = this.#byId.get(id) ?? {};
    return {
      blocks: total - first.total,
      withinMs: Math.round(Math.min(2 * WINDOW_MS, Math.max(0, nowMs - first.atMs))),
    };
  }
}
