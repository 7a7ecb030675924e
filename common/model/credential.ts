import type { Role } from "./role.ts";

/** What a certificate says of its holder. It is Purandare's token from the tracker (7.2.1.1), with a role. */
export interface Credential {
  /** As in a Contact. */
  readonly id: string;
  readonly role: Role | "operator";
  readonly key: string;
  /** The id of the invitation that it was issued for. Empty for the source and the operator. */
  readonly invitation: string;
  /** The edges that may use that invitation at once, if it is for outside edges; otherwise 0. */
  readonly maxUses: number;
  /** When that invitation expires, or 0 if it never does. */
  readonly invitedUntilMs: number;
  readonly zone: string;
  /** What it has published, in place of its node's figure and the channel's. */
  readonly uploadBps: number | undefined;
  /** That of the authority which issued it. */
  readonly generation: number;
  readonly expiresAtMs: number;
}

/** Who is asking for blocks. */
export type Caller = Pick<Credential, "id" | "role" | "key">;

export function isOutside({ maxUses }: Pick<Credential, "maxUses">): boolean {
  return maxUses > 0;
}

/**
 * Whose turns an application or a join uses up: an outside edge's invitation, or a name in the cluster. An edge there
 * can take any name, so its turns are apart from those of the pod or the invitation that has it.
 */
export function applicantOf(credential: Pick<Credential, "id" | "role" | "invitation" | "maxUses">): string {
  return isOutside(credential) ? credential.invitation : `${credential.role} ${credential.id}`;
}
