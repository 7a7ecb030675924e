// The bounds on rented pods that no spec can raise. Each is for one kind of pod.

/** The highest `max`. */
export const MAX_PODS = 1000;
/** The pods that can have an outside port. One beyond that is reached only from the cluster, and by public edges. */
export const MAX_OUTSIDE_PORTS = 96;
