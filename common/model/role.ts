export const ROLES = ["source", "edge", "angel", "helper", "store", "portal"] as const;

export type Role = (typeof ROLES)[number];

/** The role of any pod. A pool's registrar and a gateway handle no blocks, and so are no peers. */
export type PodRole = Role | "registrar" | "gateway";

export function isRole(text: string): text is Role {
  return (ROLES as readonly string[]).includes(text);
}

export function isPodRole(text: string): text is PodRole {
  return isRole(text) || text === "registrar" || text === "gateway";
}

/** The name of a cloud pod's outside port: "store", or "angel-2" for NAME-angel-2. */
export function portNameOf(role: PodRole, id: string): string {
  return isRented(role) ? `${role}-${id.slice(id.lastIndexOf("-") + 1)}` : role;
}

/** The roles whose pods the operator adds and removes. */
export function isRented(role: PodRole | undefined): role is "angel" | "helper" {
  return role === "angel" || role === "helper";
}

/** The roles that put blocks in order, repair the gaps, and serve the stream to players. */
export function servesPlayers(role: string): boolean {
  return role === "edge" || role === "portal";
}
