// Finds the channels and the distributions of a pool.
import type { Channel } from "../../api/schema.ts";
import { DISTRIBUTION_ROLES, distributionOverridesOf } from "../../specs/distribution/pod-templates.ts";
import { grpcAddressOf, sourceNameOf } from "../../specs/names.ts";
import type { PoolMember, PoolTransfer } from "../../specs/pool/inputs.ts";
import { splitKey, type Caches } from "./cache/caches.ts";
import type { ManagedChannel, ManagedDistribution } from "./managed.ts";

/**
 * A pool's members, the oldest first, and the keys of the channels that name it. They come from the cache, so a new
 * leader drops no channel that has yet to have a pass, or whose spec it cannot use.
 */
export function channelsOf(
  poolKey: string,
  caches: Caches,
  track: (key: string) => ManagedChannel | undefined,
): { members: PoolMember[]; namers: string[] } {
  const { namespace, name: pool } = splitKey(poolKey);
  const neighbours = caches.resources.StreamChannel.groups.flatMap((key) => {
    const managed = key.startsWith(`${namespace}/`) ? track(key) : undefined;
    const { metadata, spec } = caches.stored(key) ?? {};
    const { edge, suspend } = (spec ?? {}) as Partial<Channel["spec"]>;
    return managed ? { key, managed, named: edge?.pool, suspend, createdAt: String(metadata?.creationTimestamp) } : [];
  });
  const members = neighbours
    .filter(({ managed, named, suspend }) => (managed.controller.poolInForce ?? (suspend ? undefined : named)) === pool)
    .sort((a, b) => a.createdAt.localeCompare(b.createdAt) || a.key.localeCompare(b.key))
    .map(({ key, managed: { uid = "", resource: channel, controller } }) => {
      const { name } = splitKey(key);
      return { name, uid, registrar: grpcAddressOf(sourceNameOf(name), namespace), channel, ...controller.reported };
    });
  return { members, namers: neighbours.filter(({ named }) => named === pool).map(({ key }) => key) };
}

/**
 * A pool's distributions, the oldest first. Edges delete the files of one that is left out. So this gives no list at all
 * while the kind cannot be read, and keeps one whose spec is invalid.
 */
export function distributionsOf(
  poolKey: string,
  caches: Caches,
  track: (key: string) => ManagedDistribution | undefined,
): PoolTransfer[] | undefined {
  const { namespace, name: pool } = splitKey(poolKey);
  const { isSynced, groups } = caches.resources.FileDistribution;
  if (!isSynced) return undefined;
  const ageOf = (key: string): string => `${String(caches.stored(key)?.metadata?.creationTimestamp)} ${key}`;
  const keys = groups.filter((key) => key.startsWith(`${namespace}/`)).sort((a, b) => ageOf(a).localeCompare(ageOf(b)));
  return keys.flatMap((key) => {
    const { uid = "", controller, resource } = track(key) ?? {};
    if (!controller || (controller.poolInForce ?? resource?.spec.pool) !== pool) return [];
    const { name } = splitKey(key);
    const usesHostNetwork = DISTRIBUTION_ROLES.some(
      (role) => resource && distributionOverridesOf(resource, role)?.spec?.hostNetwork === true,
    );
    const registrar = grpcAddressOf(sourceNameOf(name), namespace);
    return { name, uid, registrar, version: controller.offeredVersion, usesHostNetwork };
  });
}
