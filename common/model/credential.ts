import type { Role } from "./role.ts";

/** What a certificate says of its holder. It is Purandare's token from the tracker (7.2.1.1), with a role. */
export interface Credential {
  /** The peer's id, as in a Contact. */
  readonly id: string;
  readonly role: Role | "operator";
  readonly key: string;
  /** The id of the invitation that the certificate was issued for. It is empty for the source and the operator. */
  readonly invitation: string;
  /** How many outside edges may use that invitation at once. It is 0 for a peer in the cluster. */
  readonly maxUses: number;
  /** When that invitation expires, or 0 if it never does or the edge renews it. */
  readonly invitedUntilMs: number;
  /** For an edge that keeps its extensions only in memory: the time from which a restart would shut it out. */
  readonly restartableUntilMs?: number | undefined;
  readonly zone: string;
  /** The upload that the peer has declared. It takes precedence over its node's figure and the channel's. */
  readonly uploadBps: number | undefined;
  /** Whether the upload is measured. `uploadBps` is then the most that it may become. */
  readonly isUploadAuto?: boolean | undefined;
  /** The generation of the authority that issued the certificate. */
  readonly generation: number;
  readonly expiresAtMs: number;
}

/** The peer that makes a request for blocks. */
export type Caller = Pick<Credential, "id" | "role" | "key">;

export function isOutside({ maxUses }: Pick<Credential, "maxUses">): boolean {
  return maxUses > 0;
}

/** The time by which an edge needs a new invitation, or 0 if it needs none. */
export function invitationEndOf(credential: Pick<Credential, "invitedUntilMs" | "restartableUntilMs">): number {
  return credential.restartableUntilMs ?? credential.invitedUntilMs;
}

/**
 * The key by which enrolments and joins are rate-limited: an outside edge's invitation, or a pod's role and name. The
 * role is part of the key because an edge in the cluster can claim any name, and must not use up another pod's limit.
 */
export function rateLimitKeyOf(credential: Pick<Credential, "id" | "role" | "invitation" | "maxUses">): string {
  return isOutside(credential) ? credential.invitation : `${credential.role} ${credential.id}`;
}

/** How long peers have to renew under a new authority. */
export function overlapMsOf(certificateLifetimeMs: number): number {
  return Math.min(120_000, certificateLifetimeMs / 2);
}
