import type { StrategyContext } from "../../contract/strategy.ts";
import type { PullExchange } from "../shared/pull/exchange.ts";
import { streamsFor } from "../../../common/model/slots.ts";

/** The share of its blocks that an edge may lose, or take from the cloud, and be content. */
const TOLERATED = 0.02;
/** What pulling can make use of, of the upload that edges have. */
const USED_SHARE = 0.8;
/** A small sample gives only a rough idea of the swarm, and shortages fall unevenly. */
const MARGIN = 1.5;

/** Whether an edge gets less from its allies than others would give it. Where all are short, no alliance is better. */
export function isStarved(
  { sampler: partners, config, strategyConfig: rules }: StrategyContext,
  { arrivalStats, wanted }: PullExchange,
): boolean {
  const lacking = arrivalStats.shortfall + wanted.length / rules.stripes;
  if (lacking <= TOLERATED) return false;
  const sample = partners.sampled;
  const uploadBps = sample.reduce((sum, { attributes }) => sum + attributes.uploadBps, 0) / Math.max(1, sample.length);
  const scarcity = Math.max(0, 1 - USED_SHARE * streamsFor(uploadBps, config.bitrateBps));
  return lacking > Math.min(TOLERATED + MARGIN * scarcity, (1 + scarcity) / 2);
}
