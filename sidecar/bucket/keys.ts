import type { Block } from "../../proto/generated/halocast/v1/block.ts";

const BLOCK_KEY = /^(\d{2}\/)?\d+(-\d+)?\/\d{12}\.block$/;

/**
 * A block's key below its channel's prefix: `EPOCH/SEQUENCE.block`, or with several shards `SHARD/EPOCH/SEQUENCE.block`.
 * S3 scales by splitting ranges of keys. Without shards, all live blocks are at the end of one range, however it is split.
 * A rendition with a swarm of its own has the folder `EPOCH-TRACK`.
 */
export function keyOf({ epoch, sequence, track }: Pick<Block, "epoch" | "sequence" | "track">, shards: number): string {
  const shard = shards > 1 ? `${String(sequence % shards).padStart(2, "0")}/` : "";
  return `${shard}${epoch}${track ? `-${track}` : ""}/${String(sequence).padStart(12, "0")}.block`;
}

/** Whether a key is that of a block, with any number of shards. No other key is ever deleted. */
export function isBlockKey(key: string, prefix: string): boolean {
  return key.startsWith(prefix) && BLOCK_KEY.test(key.slice(prefix.length));
}

/** A key that sorts after all blocks in the same folder as this one, and before the next folder. */
export function endOfFolder(blockKey: string): string {
  return blockKey.replace(/[^/]*$/, "z");
}
