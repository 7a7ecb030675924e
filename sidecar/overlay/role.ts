export const ROLES = ["source", "edge", "angel", "helper", "store"] as const;

export type Role = (typeof ROLES)[number];

export function isRole(text: string): text is Role {
  return (ROLES as readonly string[]).includes(text);
}

/** The roles whose pods the operator adds and removes. */
export function isRented(role: Role | undefined): role is "angel" | "helper" {
  return role === "angel" || role === "helper";
}
