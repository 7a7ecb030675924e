import { isOutside } from "../model/credential.ts";
import type { Invitation } from "./invitation.ts";

/** A peer's id. An outside edge's ends in its invitation's id, so that no other invitation can claim the name. */
export function idOf(name: string, invitation: Pick<Invitation, "id" | "maxUses">): string {
  return isOutside(invitation) ? `${name}@${invitation.id}` : name;
}

export function nameProblem(name: string, invitation: Pick<Invitation, "maxUses">): string | undefined {
  const most = isOutside(invitation) ? 63 : 253;
  if (name.length <= most && /^[\w.-]+$/.test(name)) return undefined;
  return `a name has 1 to ${most} letters, digits, dots, dashes or underscores`;
}
