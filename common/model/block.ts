import type { Block } from "../../proto/generated/halocast/v1/block.ts";

/** A block with its encoded bytes and the source's signature on them. The peer is only given verified blocks. */
export interface SignedBlock extends Block {
  readonly encoded: Uint8Array;
  readonly signature: Uint8Array;
  /** The block's end on the stream's own clock. It is not sent, so only the source has it. */
  readonly streamMs?: number;
}

/** A block in a peer's window. */
export interface HeldBlock {
  readonly block: SignedBlock;
  /** When this peer received the block, on the source's clock. */
  readonly heldAtMs: number;
  /** Whether the block came by a fetch, during an overload, or after later blocks of its stripe. */
  readonly cameLate?: boolean;
  /** The last feed that delivered the block. An honest parent never sends a block twice on one feed. */
  feed?: number | undefined;
  /** The number of children that still wait for the block, and when it was last sent to one. */
  owed?: number;
  sentAtMs?: number;
}

/** A stripe: the blocks whose sequence number is `stripe` modulo `stripes`. */
export interface Stripe {
  readonly stripes: number;
  readonly stripe: number;
}

/** The bytes that each hop adds to a block: the signature, the hop header, and the gRPC, HTTP/2 and TLS headers. */
export const FRAMING_BYTES = 112;

/** The bytes that sending a block takes from the upload budget. */
export function wireBytes(block: SignedBlock): number {
  return block.encoded.length + FRAMING_BYTES;
}

/** How a player can begin at a block: at a keyframe, or at the start of a segment, which an HLS player needs. */
export type EntryKind = "keyframe" | "segment";

export function entryKindOf({ segmentStart, entryPoint, chunk }: Block): EntryKind | undefined {
  if (chunk) return chunk.bundle ? "segment" : undefined;
  return entryPoint && (segmentStart ? "segment" : "keyframe");
}

export function beginsSegment({ segmentStart, chunk }: Block): boolean {
  return (segmentStart ?? chunk?.bundle) !== undefined;
}

export function carries({ stripes, stripe }: Stripe, sequence: number): boolean {
  return sequence % stripes === stripe;
}

/** The stripe's first sequence at or after `from`. */
export function firstOn({ stripes, stripe }: Stripe, from: number): number {
  return from + ((stripe - (from % stripes) + stripes) % stripes);
}
