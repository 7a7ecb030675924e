import type { V1Secret } from "@kubernetes/client-node";
import { isRootSecret } from "../../../../common/identity/root.ts";
import { REVOCABLE } from "../../../api/security.ts";
import type { Api } from "../../../kube/client/api.ts";
import type { StoredRoot } from "../../../specs/build-inputs.ts";
import { rootNameOf } from "../../../specs/names.ts";
import { ownerUidOf } from "../cache/object-digest.ts";
import { definitionOf, type Owner } from "./owned-objects.ts";

/** Reads the root of a channel or a pool from its Secret. Returns nothing if it has no Secret with a valid root. */
export async function readRoot(api: Api, owner: Owner): Promise<StoredRoot | undefined> {
  const { name, namespace } = owner;
  const stored = await api.get<V1Secret>({ kind: "Secret", name: rootNameOf(name), namespace });
  if (!stored || !isOf(owner, stored)) return undefined;
  const field = (key: string): string =>
    Buffer.from(stored.data?.[key] ?? "", "base64")
      .toString()
      .trim();
  const [secret, generation] = [field("secret"), field("authority")];
  if (!isRootSecret(secret)) return undefined;
  // All that another pool had revoked is inherited. This pool's own record says which ids still are.
  const ids = field(field("uid") === owner.uid ? "inherited" : "revoked").split("\n");
  const inherited = ids.filter((id) => REVOCABLE.test(id));
  return {
    secret,
    generation: /^\d{1,7}$/.test(generation) ? Number(generation) : 0,
    ...(inherited.length > 0 && { inherited }),
  };
}

/**
 * Whether a Secret is this owner's. A pool's, and one from a backup, has the label and no owner. One with another
 * owner is a deleted channel's, and would bring back all of that channel's tokens, the revoked ones too.
 */
function isOf(owner: Owner, stored: V1Secret): boolean {
  const ownerUid = ownerUidOf(stored);
  return ownerUid ? ownerUid === owner.uid : stored.metadata?.labels?.[definitionOf(owner).label] === owner.name;
}
