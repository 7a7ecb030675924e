import { FRAMING_BYTES } from "./block.ts";

const PACKET_BYTES = 188;
/** The play time of a full block. Shorter ones spend more on headers, and longer ones add delay at every hop. */
const USUAL_MS = 25;
const USUAL_PACKETS = { least: 21, most: 174 };
/** The bytes of a block's own fields, without its payload. */
const HEADER_BYTES = 30;

/** A block that is not full by this age is cut anyway. */
export const LONGEST_BLOCK_MS = 50;

/** The transport-stream packets in a full block. */
export function usualPackets(bitrateBps: number): number {
  const packets = Math.round((bitrateBps * USUAL_MS) / 8000 / PACKET_BYTES);
  return Math.min(USUAL_PACKETS.most, Math.max(USUAL_PACKETS.least, packets));
}

/** Estimates a stream's rate on the wire, with headers, for use before that rate has been measured. */
export function framed(bitrateBps: number): { bitrateBps: number; blocksPerSecond: number } {
  const blocksPerSecond = Math.max(1000 / LONGEST_BLOCK_MS, bitrateBps / 8 / PACKET_BYTES / usualPackets(bitrateBps));
  return { bitrateBps: bitrateBps + blocksPerSecond * (HEADER_BYTES + FRAMING_BYTES) * 8, blocksPerSecond };
}
