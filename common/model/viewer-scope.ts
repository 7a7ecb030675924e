/** Which edges serve a new edge's viewers until it is ready: only one on the same node, or any in the cluster. */
export const VIEWER_SCOPES = ["node", "cluster"] as const;

export type ViewerScope = (typeof VIEWER_SCOPES)[number];

/** The environment variable of an edge's option `--shares-viewers`. */
export const VIEWER_SCOPE_VARIABLE = "HALOCAST_SHARES_VIEWERS";
