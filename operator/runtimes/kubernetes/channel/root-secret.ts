import type { V1Secret } from "@kubernetes/client-node";
import { isRootSecret } from "../../../../common/identity/root.ts";
import type { Api } from "../../../kube/client/api.ts";
import type { StoredRoot } from "../../../specs/build-inputs.ts";
import { CHANNEL_LABEL, rootNameOf } from "../../../specs/names.ts";
import { ownerUidOf } from "../cache/object-digest.ts";
import type { Owner } from "./owned-objects.ts";

/** Reads a channel's root from its Secret. Returns nothing if the channel has no Secret with a valid root. */
export async function readRoot(api: Api, channel: Owner): Promise<StoredRoot | undefined> {
  const { name, namespace } = channel;
  const stored = await api.get<V1Secret>({ kind: "Secret", name: rootNameOf(name), namespace });
  if (!stored || !isOf(channel, stored)) return undefined;
  const field = (key: string): string =>
    Buffer.from(stored.data?.[key] ?? "", "base64")
      .toString()
      .trim();
  const [secret, generation] = [field("secret"), field("authority")];
  return isRootSecret(secret)
    ? { secret, generation: /^\d{1,7}$/.test(generation) ? Number(generation) : 0 }
    : undefined;
}

/**
 * Whether a Secret is this channel's. One from a backup has the label and no owner. One with another owner is a deleted
 * channel's, and would bring back all of that channel's tokens, the revoked ones too.
 */
function isOf({ name, uid }: Owner, stored: V1Secret): boolean {
  const ownerUid = ownerUidOf(stored);
  return ownerUid ? ownerUid === uid : stored.metadata?.labels?.[CHANNEL_LABEL] === name;
}
