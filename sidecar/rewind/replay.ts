// Gets a track's recent blocks from a cloud pod, for an edge that has only just begun to take the track.
import type { Block } from "../../proto/generated/halocast/v1/block.ts";
import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { ReplayRequest } from "../../proto/generated/halocast/v1/rewind.ts";
import type { GrpcRewindClient } from "../grpc/rewind-client.ts";

/** A pod that sends nothing for this long is given up for the next. */
const SILENCE_MS = 1500;
/** The most that is taken from one call: four segments of 10 s at 25 Mbit/s. */
const MAX_BYTES = 128 * 2 ** 20;

export interface Replaying {
  readonly client: Pick<GrpcRewindClient, "replay">;
  /** The store and the source, in the order in which to ask them. */
  readonly from: readonly Contact[];
  readonly onBytes: (from: Contact, bytes: number) => void;
  /** Takes all that one pod has sent so far, whenever that grows. The next pod begins again with the oldest block. */
  readonly onProgress?: ((blocks: readonly Block[]) => void) | undefined;
}

/**
 * Resolves with the first whole answer, or with no blocks. Their signatures are not checked: the pod's certificate shows
 * that it is the store or the source, and both are believed about the rewind index too.
 */
export async function replay(
  { client, from, onBytes, onProgress }: Replaying,
  request: ReplayRequest,
  signal: AbortSignal,
): Promise<Block[]> {
  for (const pod of from) {
    const blocks: Block[] = [];
    const givingUp = new AbortController();
    const silence = setTimeout(() => givingUp.abort(), SILENCE_MS);
    let bytes = 0;
    const onBlocks = (arrived: Block[]): void => {
      const size = arrived.reduce((sum, { payload }) => sum + payload.length, 0);
      silence.refresh();
      onBytes(pod, size);
      // An edge plays every block with its log as its epoch, so that segments keep their names through a takeover.
      for (const block of arrived) if (!block.isFiller) blocks.push({ ...block, epoch: request.log });
      onProgress?.(blocks);
      if ((bytes += size) > MAX_BYTES) givingUp.abort();
    };
    const isWhole = await client.replay(pod, request, onBlocks, AbortSignal.any([signal, givingUp.signal]));
    clearTimeout(silence);
    if (isWhole && blocks.length > 0) return blocks;
  }
  return [];
}
