import type { KeyObject } from "node:crypto";
import { fingerprintOf, pemOf, publicDerOf } from "../../common/identity/keys.ts";
import { Root } from "../../common/identity/root.ts";
import type { Pool } from "../api/pool.ts";
import type { Channel, ChannelSpec } from "../api/schema.ts";
import type { Keys, StoredRoot, Trust } from "../specs/build-inputs.ts";
import type { DistributionKeys } from "../specs/distribution/inputs.ts";
import type { PoolKeys } from "../specs/pool/inputs.ts";

/** What the id of each role's invitation begins with. Roles that share an id are revoked together. */
const INVITATION_KINDS = { edge: "edges", angel: "cloud", helper: "cloud", store: "cloud", portal: "portal" };

/**
 * Makes a channel's keys from its root. The authority's generation never falls, because peers refuse an older one. In a
 * pool only the playback key comes from the channel's own root, which is kept for when the channel leaves.
 */
export async function keysOf(own: StoredRoot, { metadata, spec }: Channel, ofPool?: StoredRoot): Promise<Keys> {
  const { secret } = own;
  const generation = Math.max(own.generation, ofPool ? 1 : spec.security.authority);
  const root = new Root(ofPool?.secret ?? secret);
  const invite = (role: keyof Keys["invitations"]): Promise<string> =>
    root.invite({
      id: unrevoked(INVITATION_KINDS[role], spec.security.revoked),
      channel: metadata.name,
      role,
      maxUses: 0,
    });
  const playbackKey = spec.playout.signedUrls ? playbackKeyOf(ofPool ? new Root(secret) : root, spec) : undefined;
  return {
    secret,
    generation,
    ...(await trustOf(root, ofPool?.generation ?? generation, spec.resolvedPool?.pool.spec ?? spec)),
    invitations: {
      edge: await invite("edge"),
      angel: await invite("angel"),
      helper: await invite("helper"),
      store: await invite("store"),
      portal: await invite("portal"),
    },
    playback: playbackKey && { privateKey: pemOf(playbackKey), publicKey: publicDerOf(playbackKey).toString("base64") },
  };
}

export function playbackKeyOf(root: Root, spec: ChannelSpec): KeyObject {
  return root.playbackKey(unrevoked("playback", spec.resolvedPool?.ownRevoked ?? spec.security.revoked));
}

/** Makes a pool's keys from its root. Its invitation's id is unlike a channel's, which a channel may have revoked. */
export async function poolKeysOf(
  { secret, generation: stored }: StoredRoot,
  { metadata, spec }: Pool,
): Promise<PoolKeys> {
  const root = new Root(secret);
  const generation = Math.max(stored, spec.security.authority);
  const id = unrevoked("pool", spec.security.revoked);
  const invitation = await root.invite({ id, channel: metadata.name, isPool: true, role: "edge", maxUses: 0 });
  const manifestKeyOf = (version: string): string => publicDerOf(root.manifestKey(version)).toString("base64");
  return { secret, generation, ...(await trustOf(root, generation, spec)), invitation, manifestKeyOf };
}

/** Makes the keys of a distribution's version from those of its pool. */
export async function distributionKeysOf(
  { secret, fingerprint, authority, gatewayKey, manifestKeyOf }: PoolKeys,
  { metadata, spec }: Pool,
  version: string,
): Promise<DistributionKeys> {
  const root = new Root(secret);
  const id = unrevoked(INVITATION_KINDS.angel, spec.security.revoked);
  const invitation = await root.invite({ id, channel: metadata.name, isPool: true, role: "angel", maxUses: 0 });
  const signing = { signingKey: pemOf(root.manifestKey(version)), publicKey: manifestKeyOf(version) };
  return { fingerprint, authority, gatewayKey, invitation, ...signing };
}

async function trustOf(root: Root, generation: number, { security }: Pick<ChannelSpec, "security">): Promise<Trust> {
  const fingerprint = fingerprintOf(Buffer.from(await root.certificate()));
  const gatewayKey = root.gatewayKey(unrevoked("gateway", security.revoked));
  return { fingerprint, authority: await root.authority(generation), gatewayKey };
}

/** The first id of a kind that is not revoked. So revoking what the operator has issued makes it issue the next. */
function unrevoked(kind: string, revoked: readonly string[] = []): string {
  for (let number = 1; ; number++) if (!revoked.includes(`${kind}-${number}`)) return `${kind}-${number}`;
}
