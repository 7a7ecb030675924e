import { endOfFolder, isBlockKey } from "./keys.ts";
import type { ListingCursor, Page } from "./s3.ts";

const DELETES_AT_ONCE = 32;

export interface Sweep {
  readonly prefix: string;
  /** Blocks that are older are deleted. */
  readonly maxAgeMs: number;
  /** Resolves with nothing if it has failed. */
  list(from: ListingCursor | undefined): Promise<Page | undefined>;
  /** Resolves with false if it has failed. */
  delete(key: string): Promise<boolean>;
}

/**
 * Deletes a channel's old blocks. It goes by listings, so it also finds what an earlier store has left, with any number
 * of shards. It ends early if the bucket fails, and leaves the rest to the next sweep.
 */
export async function sweep(config: Sweep, signal: AbortSignal): Promise<void> {
  const { prefix, maxAgeMs } = config;
  let from: ListingCursor | undefined;
  let lastKey = "";
  do {
    const page = await config.list(from);
    const blocks = (page?.objects ?? []).filter(({ key }) => isBlockKey(key, prefix));
    const old = blocks.filter(({ ageMs }) => ageMs > maxAgeMs).map(({ key }) => key);
    if (!(await deleteAll(old, config, signal)) || !page?.next) return;
    const last = page.objects.at(-1);
    // A service that ignored the cursor would list the same page for ever.
    if (last?.key === lastKey) return;
    lastKey = last?.key ?? lastKey;
    // The keys in a folder sort by age, so after a block to keep there is no need to list the rest of its folder.
    const skips = last && last === blocks.at(-1) && last.ageMs <= maxAgeMs;
    from = skips ? { "start-after": endOfFolder(last.key) } : page.next;
  } while (!signal.aborted);
}

async function deleteAll(keys: string[], config: Sweep, signal: AbortSignal): Promise<boolean> {
  while (keys.length > 0 && !signal.aborted) {
    const done = await Promise.all(keys.splice(0, DELETES_AT_ONCE).map((key) => config.delete(key)));
    if (!done.includes(true)) return false;
  }
  return true;
}
