import type { Block } from "../../proto/generated/halocast/v1/block.ts";

/** A block with the bytes that prove where it came from. The overlay is only ever handed verified ones. */
export interface SignedBlock extends Block {
  readonly encoded: Uint8Array;
  readonly signature: Uint8Array;
  /** Where it ends on the stream's own clock. This is not sent, so only the source has it. */
  readonly streamMs?: number;
}

/** A block in a peer's window. */
export interface HeldBlock {
  readonly block: SignedBlock;
  /** When this peer got it, on the source's clock. */
  readonly heldAtMs: number;
  /** It came by a fetch, during an overload, or after later blocks of its stripe. */
  readonly cameLate?: boolean;
  /** The last feed that brought it. An honest parent sends no block twice on one. */
  feed?: number | undefined;
  /** The children that are owed it, and when the last of the others was sent it. */
  owed?: number;
  sentAtMs?: number;
}

/** The blocks whose sequence is `stripe` modulo `stripes`. */
export interface Stripe {
  readonly stripes: number;
  readonly stripe: number;
}

/** The signature, the envelope, and the gRPC, HTTP/2 and TLS headers. */
export const FRAMING_BYTES = 112;

/** What sending a block takes from the upload budget. */
export function wireBytes(block: SignedBlock): number {
  return block.encoded.length + FRAMING_BYTES;
}

export function carries({ stripes, stripe }: Stripe, sequence: number): boolean {
  return sequence % stripes === stripe;
}

/** The stripe's first sequence at or after `from`. */
export function firstOn({ stripes, stripe }: Stripe, from: number): number {
  return from + ((stripe - (from % stripes) + stripes) % stripes);
}
