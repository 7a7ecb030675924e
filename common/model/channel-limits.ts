// The limits of one channel that the registrar enforces, and that the operator and the CLI check ahead of it.

/** The peers that one source can hold: it answers all of their heartbeats on one core. docs/benchmarks.md has the method. */
export const MAX_PEERS = 5000;

/** The longest list of revoked tokens and edges. */
export const MAX_REVOKED = 1000;
