import type { PullMessage } from "../../../../proto/generated/halocast/v1/pull.ts";
import type { Blocks } from "../../../contract/strategy.ts";

/** The most blocks that an edge looks ahead, which keeps a map within 1 KiB. */
export const MAX_SPAN = 8192;

export type BufferMap = Omit<PullMessage, "loadMs" | "holdsRequests">;

export const EMPTY_MAP: BufferMap = { first: 0, run: 0, bits: new Uint8Array() };

/** Whether a map from another edge has sane numbers and size. */
export function isValidMap({ first, run, bits, loadMs }: PullMessage): boolean {
  return (
    [first, run, loadMs].every((value) => Number.isSafeInteger(value) && value >= 0) && bits.length <= MAX_SPAN / 8
  );
}

export function holds({ first, run, bits }: BufferMap, sequence: number): boolean {
  const bit = sequence - first - run;
  if (bit < 0) return sequence >= first;
  return bit < 8 * bits.length && (((bits[bit >> 3] ?? 0) >> (bit & 7)) & 1) === 1;
}

/** The sequence from which on the map shows no block. */
export function endOf({ first, run, bits }: BufferMap): number {
  return first + run + 8 * bits.length;
}

/** A map without the blocks from `end` on. */
export function truncated(map: BufferMap, end: number): BufferMap {
  const span = Math.max(0, end - map.first - map.run);
  const bits = Uint8Array.from(map.bits.subarray(0, Math.ceil(span / 8)));
  if (span < 8 * bits.length) bits[span >> 3] = (bits[span >> 3] ?? 0) & ((1 << (span & 7)) - 1);
  return { first: Math.min(map.first, end), run: Math.max(0, Math.min(map.run, end - map.first)), bits };
}

/** The map of an edge that has every block from `first` up to the one that it is to play next. */
export function mapOf(blocks: Blocks, first: number): BufferMap {
  const { next, highest } = blocks;
  const span = Math.min(MAX_SPAN, Math.max(0, highest + 1 - next));
  const bits = new Uint8Array(Math.ceil(span / 8));
  for (let bit = 0; bit < span; bit++)
    if (blocks.get(next + bit)) bits[bit >> 3] = (bits[bit >> 3] ?? 0) | (1 << (bit & 7));
  return { first, run: next - first, bits };
}
