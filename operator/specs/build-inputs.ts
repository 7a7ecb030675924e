import type { V1ResourceRequirements, V1Toleration } from "@kubernetes/client-node";
import type { Role } from "../../common/model/role.ts";
import type { Channel } from "../api/schema.ts";

/** What the operator's installation gives to every channel's pods. A channel's `podTemplate` is laid over it. */
export interface PodDefaults {
  readonly imagePullPolicy?: string;
  readonly imagePullSecrets?: { name: string }[];
  readonly resources?: V1ResourceRequirements;
  readonly tolerations?: V1Toleration[];
}

/** The settings of the installation, which are the same for all channels. */
export interface Platform {
  readonly image: string;
  readonly podDefaults?: PodDefaults;
  /** If given, each channel gets a NetworkPolicy, which lets in the operator from this namespace. */
  readonly operatorNamespace?: string;
  /** Whether pods are processes of one machine, whose volumes are folders with no limit but the disk. */
  readonly isLocal?: boolean;
}

/** What is stored of a channel's keys. All others are derived from it. */
export interface StoredRoot {
  readonly secret: string;
  /** The generation of the latest certificate authority. */
  readonly generation: number;
  /** For a pool: the ids that a deleted pool with this root had revoked, the oldest first. */
  readonly inherited?: readonly string[];
}

/** What pods trust, and are certified by. */
export interface Trust {
  /** The fingerprint of the root's certificate. */
  readonly fingerprint: string;
  /** The certificate authority, in PEM. */
  readonly authority: string;
  /** The key that a gateway shares with the cloud pods behind it. */
  readonly gatewayKey: string;
}

/** All of a channel's keys. In a pool, the stored root is still the channel's own, but the trust is the pool's. */
export interface Keys extends StoredRoot, Trust {
  readonly invitations: Readonly<Record<Exclude<Role, "source">, string>>;
  /** The playback key, if URLs are signed: the private half in PEM, and the public half in base64 DER. */
  readonly playback?: { readonly privateKey: string; readonly publicKey: string } | undefined;
}

/** All that a channel's objects are made from. */
export interface BuildInputs {
  readonly channel: Channel;
  readonly platform: Platform;
  readonly keys: Keys;
}
