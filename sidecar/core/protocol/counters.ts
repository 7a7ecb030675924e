import type { Tally } from "../../../proto/generated/halocast/v1/session.ts";

export function emptyTally(): Tally {
  return { onTimeBlocks: 0, missedBlocks: 0, neededBytes: 0, cloudBytes: 0, storeBlocks: 0, bucketWrites: 0 };
}

export function addTally(sum: Tally, more: Tally): void {
  sum.onTimeBlocks += more.onTimeBlocks;
  sum.missedBlocks += more.missedBlocks;
  sum.neededBytes += more.neededBytes;
  sum.cloudBytes += more.cloudBytes;
  sum.storeBlocks += more.storeBlocks;
  sum.bucketWrites += more.bucketWrites;
}
