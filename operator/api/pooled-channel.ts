import type { Distribution } from "./distribution.ts";
import type { IgnoredField, Pool } from "./pool.ts";
import { specSchema, type Channel, type ChannelSpec } from "./schema.ts";

const REPLACED_FIELDS: readonly IgnoredField[] = [
  { path: ["edge", "upload"], instead: "upload" },
  { path: ["edge", "nodeSelector"], instead: "nodeSelector" },
  { path: ["edge", "replicas"], instead: "replicas" },
  { path: ["edge", "podTemplate"], instead: "podTemplate" },
  { path: ["playout", "service"], instead: "service" },
  { path: ["playout", "rewindSize", "edge"], instead: "storage.size" },
  { path: ["outside"], instead: "outside" },
  { path: ["security", "certificateLifetime"], instead: "security.certificateLifetime" },
  { path: ["security", "authority"], instead: "security.authority" },
];
/** Without a portal, a pooled channel has no pod that serves players. */
const PORTAL_TLS: IgnoredField = { path: ["playout", "tls"], instead: "tls" };

const DEFAULTS = specSchema.parse({ source: { url: "sample:" } });

/** A channel as it runs in its pool. All that describes its edges, and how they are trusted, is the pool's. */
export function inPool(channel: Channel, pool: Pool): Channel {
  const { spec } = channel;
  const { upload, nodeSelector, replicas, podTemplate, security } = pool.spec;
  const ownRevoked = spec.security.revoked ?? [];
  return {
    ...channel,
    spec: {
      ...spec,
      edge: { ...spec.edge, upload, nodeSelector, replicas, podTemplate },
      outside: undefined,
      security: { ...security, revoked: [...new Set([...(security.revoked ?? []), ...ownRevoked])] },
      resolvedPool: { pool, ignored: ignoredFields(spec), ownRevoked },
    },
  };
}

/**
 * The fields that a channel sets although its pool decides them. They are warned of and not refused, so that one line
 * moves a channel into a pool, and out again.
 */
export function ignoredFields(spec: ChannelSpec): IgnoredField[] {
  if (spec.edge.pool === undefined) return [];
  const valueIn = (root: object, { path }: IgnoredField): unknown =>
    path.reduce<unknown>((value, key) => (value as Record<string, unknown> | undefined)?.[key], root);
  return [...REPLACED_FIELDS, ...(spec.portal ? [] : [PORTAL_TLS])].filter(
    (field) => JSON.stringify(valueIn(spec, field)) !== JSON.stringify(valueIn(DEFAULTS, field)),
  );
}

/** Whether a channel names a pool. */
export function namesPool({ kind, metadata, spec }: Channel | Distribution, pool: Pool): boolean {
  const named = kind === "FileDistribution" ? spec.pool : spec.edge.pool;
  return named === pool.metadata.name && metadata.namespace === pool.metadata.namespace;
}
