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

/** What is the same for all channels. */
export interface Platform {
  readonly image: string;
  readonly podDefaults?: PodDefaults;
  /** If given, each channel gets a NetworkPolicy, which lets in the operator from this namespace. */
  readonly operatorNamespace?: string;
}

/** What is kept of a channel's keys. */
export interface StoredRoot {
  readonly secret: string;
  /** That of the latest authority. */
  readonly generation: number;
}

/** All of them. */
export interface Keys extends StoredRoot {
  /** Of the root's certificate. */
  readonly fingerprint: string;
  /** In PEM. */
  readonly authority: string;
  readonly invitations: Readonly<Record<Exclude<Role, "source">, string>>;
  /** In PEM and in base64 DER, if playback is signed. */
  readonly playback?: { readonly privateKey: string; readonly publicKey: string } | undefined;
}

/** All that a channel's objects are made from. */
export interface BuildInputs {
  readonly channel: Channel;
  readonly platform: Platform;
  readonly keys: Keys;
}
