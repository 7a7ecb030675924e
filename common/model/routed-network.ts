// The limits of the trials by which edges find a routed network. The registrar, the edge and the simulator share them.

/** The most addresses that an edge offers for trials. */
export const MAX_OFFERED_HOSTS = 4;
/** The most pairs of addresses in one trial. */
export const MAX_TRIAL_PATHS = 4;
/** The time that a trial gives to a plain dial, and then to a punch. */
export const TRIAL_MS = { dial: 1500, punch: 2000 };
/** Punches in a routed network use only the dynamic ports (RFC 6335), at which no service listens. */
export const PUNCH_PORTS = { first: 49_152, count: 16_384 };
/** The most ranges in `spec.outside.networks`. */
export const MAX_LISTED_NETWORKS = 32;
