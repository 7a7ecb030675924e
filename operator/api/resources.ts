import type { z } from "zod";
import type { DistributionStatus } from "./distribution-status.ts";
import { DISTRIBUTIONS, distributionSchema, type Distribution } from "./distribution.ts";
import type { PoolStatus } from "./pool-status.ts";
import { POOLS, poolSchema, type Pool } from "./pool.ts";
import { CHANNELS, channelSchema, type Channel } from "./schema.ts";
import type { ChannelStatus } from "./status.ts";

/** Any object that users write for the operator. */
export type Resource = EdgeOwner | Distribution;
/** A resource that may have edges, and so a root of trust and a roster. */
export type EdgeOwner = Channel | Pool;
export type ResourceKind = Resource["kind"];
export type ResourceStatus = ChannelStatus | PoolStatus | DistributionStatus;

/** What the code that serves every kind needs to know of one. */
export interface KindDefinition<Value> {
  /** The resource as the Kubernetes client names it. */
  readonly api: { readonly apiVersion: string; readonly kind: ResourceKind; readonly plural: string };
  readonly schema: z.ZodType<Value>;
  /** What messages call it. */
  readonly noun: string;
  /** The label that has its name, on every object that belongs to it. */
  readonly label: string;
}

export const KINDS: { readonly [One in Resource as One["kind"]]: KindDefinition<One> } = {
  StreamChannel: { api: CHANNELS, schema: channelSchema, noun: "channel", label: "halocast.io/channel" },
  EdgePool: { api: POOLS, schema: poolSchema, noun: "pool", label: "halocast.io/pool" },
  FileDistribution: {
    api: DISTRIBUTIONS,
    schema: distributionSchema,
    noun: "distribution",
    label: "halocast.io/distribution",
  },
};

export const RESOURCE_KINDS = Object.keys(KINDS) as ResourceKind[];

export function isResourceKind(kind: unknown): kind is ResourceKind {
  return RESOURCE_KINDS.includes(kind as ResourceKind);
}
