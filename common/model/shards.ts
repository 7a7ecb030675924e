/** The most prefixes that a store spreads its bucket's blocks over. A sweep lists each, and a key has two digits for it. */
export const MAX_SHARDS = 64;
