import type { Counters } from "../../../proto/generated/halocast/v1/session.ts";

export function emptyCounters(): Counters {
  return { onTimeBlocks: 0, missedBlocks: 0, neededBytes: 0, cloudBytes: 0, storeBlocks: 0, bucketWrites: 0 };
}

export function addCounters(sum: Counters, more: Counters): void {
  sum.onTimeBlocks += more.onTimeBlocks;
  sum.missedBlocks += more.missedBlocks;
  sum.neededBytes += more.neededBytes;
  sum.cloudBytes += more.cloudBytes;
  sum.storeBlocks += more.storeBlocks;
  sum.bucketWrites += more.bucketWrites;
  if (more.portalBytes) sum.portalBytes = (sum.portalBytes ?? 0) + more.portalBytes;
  if (more.cdnBytes) sum.cdnBytes = (sum.cdnBytes ?? 0) + more.cdnBytes;
}
