import type { PeerConfig } from "../../../proto/generated/halocast/v1/session.ts";
import type { PeerRecord } from "../../../common/model/peer-record.ts";
import type { StrategyContext } from "../../contract/strategy.ts";
import { streamsFor } from "../../../common/model/slots.ts";

const SPAN_MS = 10_000;
/** The share of its possible upload with which an edge is credited while it has nothing to pass on. */
const CREDITED_SHARE = 0.9;

/** The most money that an edge can have: the blocks that its published upload can send in the span. */
export function maxMoneyOf({ attributes }: PeerRecord, { bitrateBps, blocksPerSecond }: PeerConfig): number {
  return Math.floor((streamsFor(attributes.uploadBps, bitrateBps) * blocksPerSecond * SPAN_MS) / 1000);
}

/** GLive's money: the blocks that an edge has uploaded in the last 10 s. */
export class Credit {
  readonly #context: StrategyContext;
  readonly #earnings: { atMs: number; blocks: number }[] = [];
  #last: { atMs: number; sentBlocks: number } | undefined;

  constructor(context: StrategyContext) {
    this.#context = context;
  }

  /** The edge's money. It is credited for the part of the span from before it joined. */
  get money(): number {
    const { record, config } = this.#context;
    const [first] = this.#earnings;
    const knownMs = first && this.#last ? this.#last.atMs - first.atMs : 0;
    const earned = this.#earnings.reduce((sum, { blocks }) => sum + blocks, 0);
    const unknown = CREDITED_SHARE * maxMoneyOf(record, config) * Math.max(0, 1 - knownMs / SPAN_MS);
    return Math.round(earned + unknown);
  }

  /** Records the upload since the last call. `shortfall` is the share of the stream that the edge has gone without. */
  count(shortfall: number, nowMs: number): void {
    const { record, config, upload } = this.#context;
    const last = this.#last;
    this.#last = { atMs: nowMs, sentBlocks: upload.sentBlocks };
    if (!last) return;
    const credit = (CREDITED_SHARE * shortfall * maxMoneyOf(record, config) * (nowMs - last.atMs)) / SPAN_MS;
    this.#earnings.push({ atMs: last.atMs, blocks: Math.max(credit, upload.sentBlocks - last.sentBlocks) });
    while ((this.#earnings[0]?.atMs ?? nowMs) < nowMs - SPAN_MS) this.#earnings.shift();
  }
}
