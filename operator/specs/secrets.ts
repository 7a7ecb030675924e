import type { V1Secret } from "@kubernetes/client-node";
import { servesPlayers, type Role } from "../../common/model/role.ts";
import { ownGatewayOf } from "../api/outside.ts";
import type { Resource } from "../api/resources.ts";
import type { Channel } from "../api/schema.ts";
import type { BuildInputs, StoredRoot, Trust } from "./build-inputs.ts";
import { metadataOf, nameOf, rootNameOf, sourceNameOf } from "./names.ts";
import { inputUrls } from "./source-input.ts";

/**
 * The Secret and key of a role's invitation. A node can read all of a Secret that its pod uses, so edges have their
 * own, and so do portals, which face the internet.
 */
export function invitationOf(channelName: string, role: Exclude<Role, "source">): { name: string; key: string } {
  return { name: `${channelName}-${servesPlayers(role) ? `${role}-invitation` : "cloud-invitations"}`, key: role };
}

/** Builds a channel's Secrets. The root's comes first, since all the others are made from it. */
export function secrets({ channel, keys }: BuildInputs): V1Secret[] {
  const { name } = channel.metadata;
  const { edge, portal, ...cloud } = keys.invitations;
  const contents: [string, Record<string, string>][] = [
    [rootNameOf(name), rootFields(keys)],
    [sourceNameOf(name), { authority: keys.authority, ...inputUrls(channel) }],
    [invitationOf(name, "edge").name, { edge }],
    [invitationOf(name, "store").name, cloud],
  ];
  if (channel.spec.portal) contents.push([invitationOf(name, "portal").name, { portal }]);
  if (keys.playback) contents.push([nameOf(channel, "playback"), { privateKey: keys.playback.privateKey }]);
  const all = contents.map(([secretName, fields]) => secret(channel, secretName, fields));
  return hasGatewayKey(channel) ? [...all, gatewaySecret(channel, keys)] : all;
}

/** Whether a channel's cloud pods have the gateway's key. In a pool they always do, so that its `outside` restarts none. */
export function hasGatewayKey({ spec }: Channel): boolean {
  return spec.edge.pool !== undefined || ownGatewayOf(spec) !== undefined;
}

export function gatewaySecret(owner: Resource, { gatewayKey }: Trust): V1Secret {
  return secret(owner, nameOf(owner, "gateway"), { key: gatewayKey });
}

export function rootFields(root: StoredRoot): Record<string, string> {
  return { secret: root.secret, authority: String(root.generation) };
}

export function secret(owner: Resource, name: string, fields: Record<string, string>): V1Secret {
  const encoded = Object.entries(fields).map(([key, value]) => [key, Buffer.from(value).toString("base64")] as const);
  return { metadata: metadataOf(owner, name), data: Object.fromEntries(encoded) };
}
