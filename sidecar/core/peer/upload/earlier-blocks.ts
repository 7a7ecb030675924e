import type { ReplayRequest } from "../../../../proto/generated/halocast/v1/rewind.ts";
import { beginsSegment, type SignedBlock } from "../../../../common/model/block.ts";
import { logOf } from "../../protocol/lineage.ts";
import type { BlockWindow } from "../shared/block-window.ts";

/** The most segments that one request is given. */
const MAX_SEGMENTS = 4;
/** What came before a longer pause of the input is not live. */
const LONGEST_PAUSE_MS = 5000;

/**
 * Finds the blocks that lead up to one, from the start of a segment. They are fewer segments than were asked for, or
 * none, if the window has a hole, a pause or another term's blocks there.
 */
export function earlierBlocks(window: BlockWindow, request: ReplayRequest): SignedBlock[] {
  const { log, segments } = request;
  const before = request.before || window.highest;
  const epoch = window.epochAt(before);
  const newestFirst: SignedBlock[] = [];
  let [starts, usable] = [0, 0];
  let nextMs = window.get(before)?.block.timestampMs ?? -Infinity;
  while (starts < Math.min(MAX_SEGMENTS, segments)) {
    const block = window.get(before - 1 - newestFirst.length)?.block;
    if (!block || block.epoch !== epoch || (request.before > 0 && logOf(window.terms, block) !== log)) break;
    if (nextMs - block.timestampMs > LONGEST_PAUSE_MS) break;
    nextMs = block.timestampMs;
    newestFirst.push(block);
    if (beginsSegment(block)) [starts, usable] = [starts + 1, newestFirst.length];
  }
  let leftBytes = request.maxBytes ?? Infinity;
  const fits = ({ payload }: SignedBlock): boolean => (leftBytes -= payload.length) + payload.length > 0;
  return newestFirst.slice(0, usable).reverse().filter(fits);
}
