import type { Distribution } from "../../api/distribution.ts";
import type { Pool } from "../../api/pool.ts";
import type { Platform, Trust } from "../build-inputs.ts";

/** The keys of one version. All come from the pool's root. */
export interface DistributionKeys extends Trust {
  /** The key that signs the version's manifest: the private half in PEM, and the public half in base64 DER. */
  readonly signingKey: string;
  readonly publicKey: string;
  /** The invitation of the angels. */
  readonly invitation: string;
}

/** All that a distribution's objects are made from. */
export interface DistributionInputs {
  readonly distribution: Distribution;
  readonly pool: Pool;
  readonly version: string;
  readonly platform: Platform;
  readonly keys: DistributionKeys;
}
