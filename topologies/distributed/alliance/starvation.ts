import type { StrategyContext } from "../../contract/strategy.ts";
import type { PullExchange } from "../shared/pull/exchange.ts";
import { streamsFor } from "../../../common/model/slots.ts";

/** The share of its blocks that an edge may lose, or take from the cloud, without being starved. */
const TOLERATED = 0.02;
/** The share of the edges' upload that pulling can use. */
const USED_SHARE = 0.8;
/** A margin on the swarm's scarcity. A small sample gives only a rough figure, and shortages fall unevenly. */
const MARGIN = 1.5;

/** Whether an edge gets less from its neighbours than others would give it. If all edges are short, none would. */
export function isStarved({ sampler, config, strategyConfig }: StrategyContext, exchange: PullExchange): boolean {
  const lacking = exchange.arrivalStats.shortfall + exchange.fallbackStripes.length / strategyConfig.stripes;
  if (lacking <= TOLERATED) return false;
  const sample = sampler.sampled;
  const uploadBps = sample.reduce((sum, { attributes }) => sum + attributes.uploadBps, 0) / Math.max(1, sample.length);
  const scarcity = Math.max(0, 1 - USED_SHARE * streamsFor(uploadBps, config.bitrateBps));
  return lacking > Math.min(TOLERATED + MARGIN * scarcity, (1 + scarcity) / 2);
}
