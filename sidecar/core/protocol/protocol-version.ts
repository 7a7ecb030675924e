/**
 * The version of the protocol between peers that this build speaks. Raise it when peers must know of a change in order
 * to use it. Where it can, the newer side keeps to what the older side knows.
 */
export const PROTOCOL_VERSION = 5;

/** The first version in which a peer follows a log from one term into the next, and keeps sessions with standbys. */
export const LINEAGE_VERSION = 3;

/** The first version in which an edge can dial through a gateway. */
export const GATEWAY_VERSION = 5;

/** The labels under which peers are counted. A peer can claim any number, so all later versions share one label. */
export const VERSION_LABELS = [...Array.from({ length: PROTOCOL_VERSION }, (_, index) => String(index + 1)), "newer"];

/** The version that a Join or a Welcome states. Version 1 states none. */
export function versionIn({ protocolVersion = 1 }: { readonly protocolVersion?: number | undefined }): number {
  return Math.max(1, protocolVersion);
}

export function labelOfVersion(version: number): string {
  return version > PROTOCOL_VERSION ? "newer" : String(version);
}
