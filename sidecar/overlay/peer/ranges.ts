import type { Pulse, RegistrarMessage } from "../../../proto/generated/halocast/v1/session.ts";

/** Beyond any real time or rate, and small enough that a millisecond more still counts. */
const MOST = 2 ** 48;

/** Whether a peer can reckon with these times and rates. A NaN would stay in its clock or its budget for good. */
export function isInRange({ body }: RegistrarMessage): boolean {
  switch (body?.$case) {
    case "terms": {
      const { latencyMs, uploadBps, bitrateBps, profiledBps = 0, blocksPerSecond } = body.value;
      return [latencyMs, uploadBps, bitrateBps, profiledBps, blocksPerSecond].every((one) => one >= 0 && one <= MOST);
    }
    case "welcome":
      return isTime(body.value.startTimestampMs) && (!body.value.pulse || hasTimes(body.value.pulse));
    case "pulse":
      return hasTimes(body.value);
    default:
      return true;
  }
}

function hasTimes({ sentAtMs, sourceTimeMs }: Pulse): boolean {
  return isTime(sentAtMs) && isTime(sourceTimeMs);
}

function isTime(ms: number): boolean {
  return Math.abs(ms) <= MOST;
}
