import type { KeyObject } from "node:crypto";
import { fingerprintOf, pemOf, publicDerOf } from "../../common/identity/keys.ts";
import { Root } from "../../common/identity/root.ts";
import type { Channel, ChannelSpec } from "../api/schema.ts";
import type { Keys, StoredRoot } from "../specs/build-inputs.ts";

/** What the id of each role's invitation begins with. Roles that share an id are revoked together. */
const INVITATION_KINDS = { edge: "edges", angel: "cloud", helper: "cloud", store: "cloud", portal: "portal" };

/** Makes a channel's keys from its root. The authority's generation never falls, because peers refuse an older one. */
export async function keysOf({ secret, generation: stored }: StoredRoot, { metadata, spec }: Channel): Promise<Keys> {
  const root = new Root(secret);
  const generation = Math.max(stored, spec.security.authority);
  const invite = (role: keyof Keys["invitations"]): Promise<string> =>
    root.invite({ id: unrevoked(INVITATION_KINDS[role], spec), channel: metadata.name, role, maxUses: 0 });
  const playbackKey = spec.playout.signedUrls ? playbackKeyOf(root, spec) : undefined;
  return {
    secret,
    generation,
    fingerprint: fingerprintOf(Buffer.from(await root.certificate())),
    authority: await root.authority(generation),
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
  return root.playbackKey(unrevoked("playback", spec));
}

/** The first id of a kind that is not revoked. So revoking what the operator has issued makes it issue the next. */
function unrevoked(kind: string, { security: { revoked = [] } }: ChannelSpec): string {
  for (let number = 1; ; number++) if (!revoked.includes(`${kind}-${number}`)) return `${kind}-${number}`;
}
