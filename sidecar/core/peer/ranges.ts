import type { Organisation, Pulse, RegistrarMessage } from "../../../proto/generated/halocast/v1/session.ts";

/** Beyond any real time or rate, and small enough that a millisecond more still counts. */
const MOST = 2 ** 48;
/** An edge that organises itself keeps a record for each. */
const MOST_STRIPES = 64;

/** Whether a peer can reckon with these times and rates. A NaN would stay in its clock or its budget for good. */
export function isInRange({ body }: RegistrarMessage): boolean {
  switch (body?.$case) {
    case "terms": {
      const { latencyMs, uploadBps, bitrateBps, profiledBps = 0, blocksPerSecond, organisation } = body.value;
      const amounts = [latencyMs, uploadBps, bitrateBps, profiledBps, blocksPerSecond];
      return amounts.every(isAmount) && (!organisation || (bitrateBps >= 1 && isWorkable(organisation)));
    }
    case "welcome":
      return isTime(body.value.startTimestampMs) && (!body.value.pulse || hasTimes(body.value.pulse));
    case "pulse":
      return hasTimes(body.value);
    default:
      return true;
  }
}

function isWorkable({ stripes, offeredShare, juryStreams = 0, card }: Organisation): boolean {
  const amounts = [offeredShare, juryStreams, card?.traits?.uploadBps ?? 0];
  return stripes >= 1 && stripes <= MOST_STRIPES && amounts.every(isAmount);
}

function isAmount(value: number): boolean {
  return value >= 0 && value <= MOST;
}

function hasTimes({ sentAtMs, sourceTimeMs }: Pulse): boolean {
  return isTime(sentAtMs) && isTime(sourceTimeMs);
}

function isTime(ms: number): boolean {
  return Math.abs(ms) <= MOST;
}
