import type { Pool } from "../../api/pool.ts";
import type { Channel } from "../../api/schema.ts";
import type { Platform, StoredRoot, Trust } from "../build-inputs.ts";

export interface PoolKeys extends StoredRoot, Trust {
  /** The invitation of the pool's edges in the cluster. */
  readonly invitation: string;
  /** The public key that verifies the manifest of a distribution's version, in base64 DER. */
  readonly manifestKeyOf: (version: string) => string;
}

/** All that a pool's pods are made from. Its channels are left out, so that they cannot restart a pod. */
export interface PoolInputs {
  readonly pool: Pool;
  readonly platform: Platform;
  readonly keys: PoolKeys;
  /** The ids in the `security.revoked` of `pool` that its user has not listed, but that it has from a deleted pool. */
  readonly inherited?: readonly string[];
}

/** A channel that names a pool. */
export interface PoolMember {
  readonly name: string;
  /** Differs from that of an earlier channel with the same name. */
  readonly uid: string;
  /** The address at which the pool's own pods reach the channel's registrar. */
  readonly registrar: string;
  /** Absent for a channel whose spec is invalid. Its pods may still run, so it stays in the pool. */
  readonly channel: Channel | undefined;
  /** The channel's `status.outside.advice`. No desired object depends on it. */
  readonly outsideAdvice?: string | undefined;
  /** The outside edges that the channel has blacklisted. No desired object depends on them either. */
  readonly blacklisted?: readonly string[];
}

/** A distribution that names a pool. */
export interface PoolTransfer {
  readonly name: string;
  readonly uid: string;
  /** The address of its source, and the version to fetch. Each is empty while there is none. */
  readonly registrar: string;
  readonly version: string;
  /** Whether one of its pods is on its node's network. */
  readonly usesHostNetwork?: boolean;
}
