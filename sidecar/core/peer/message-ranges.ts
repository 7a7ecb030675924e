import type { StrategyConfig, HeartbeatAck, RegistrarMessage } from "../../../proto/generated/halocast/v1/session.ts";

/**
 * The largest time or rate that is accepted. It is beyond any real one, and small enough that a millisecond more still
 * counts.
 */
const MOST = 2 ** 48;
/** The most stripes that are accepted, since a strategy keeps state for each. */
const MOST_STRIPES = 64;
/** The most blocks that a waking edge goes back, since it keeps state for each. */
const MOST_EARLIER_BLOCKS = 2 ** 17;

/** Whether a message's times and rates are safe to compute with. A NaN would stay in the clock or the budget for good. */
export function isInRange({ body }: RegistrarMessage): boolean {
  switch (body?.$case) {
    case "config": {
      const { latencyMs, uploadBps, bitrateBps, profiledBps = 0, blocksPerSecond, strategy } = body.value;
      const amounts = [latencyMs, uploadBps, bitrateBps, profiledBps, blocksPerSecond];
      return amounts.every(isAmount) && (!strategy || (bitrateBps >= 1 && isWorkable(strategy)));
    }
    case "welcome":
      return isTime(body.value.startTimestampMs) && (!body.value.heartbeatAck || hasTimes(body.value.heartbeatAck));
    case "wake": {
      const { start, startTimestampMs, entry = start } = body.value;
      return isTime(startTimestampMs) && start - entry <= MOST_EARLIER_BLOCKS;
    }
    case "heartbeatAck":
      return hasTimes(body.value);
    default:
      return true;
  }
}

function isWorkable({ stripes, offeredShare, verifierStreams = 0, record }: StrategyConfig): boolean {
  const amounts = [offeredShare, verifierStreams, record?.attributes?.uploadBps ?? 0];
  return stripes >= 1 && stripes <= MOST_STRIPES && amounts.every(isAmount);
}

function isAmount(value: number): boolean {
  return value >= 0 && value <= MOST;
}

function hasTimes({ sentAtMs, sourceTimeMs }: HeartbeatAck): boolean {
  return isTime(sentAtMs) && isTime(sourceTimeMs);
}

function isTime(ms: number): boolean {
  return Math.abs(ms) <= MOST;
}
