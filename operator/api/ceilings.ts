// The bounds on rented pods that no spec can raise. Each is for one kind of pod.

/** The highest `max`. */
export const MAX_PODS = 1000;
/** The most pods with an outside port. A pod beyond these is reached only from the cluster, and by public edges. */
export const MAX_OUTSIDE_PORTS = 96;
