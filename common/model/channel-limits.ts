// The limits of one channel, which no spec can raise.

/** The peers that one source can hold: it answers all of their heartbeats on one core. docs/benchmarks.md has the method. */
export const MAX_PEERS = 5000;

/** The longest list of revoked tokens and edges. */
export const MAX_REVOKED = 1000;

/** The most prefixes that a store spreads its bucket's blocks over. A sweep lists each, and a key has two digits for it. */
export const MAX_SHARDS = 64;

/** The highest `max` of angels, and of helpers. */
export const MAX_PODS = 1000;

/** The most pods of a kind with an outside port. A further one is reached only from the cluster, and by public edges. */
export const MAX_OUTSIDE_PORTS = 96;
