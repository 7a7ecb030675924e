import { decodeProtectedHeader } from "jose/decode/protected_header";
import { CompactSign } from "jose/jws/compact/sign";
import { compactVerify } from "jose/jws/compact/verify";
import { X509Certificate, type KeyObject } from "node:crypto";
import type { Role } from "../model/role.ts";

const MAX_INVITATION_LENGTH = 4096;
const TYPE = "halocast-invitation+jwt";

/**
 * A join token, which a peer trades for a certificate. It is a JWT that the channel's root has signed, and that holds
 * the root's certificate.
 */
export interface Invitation {
  readonly id: string;
  /** The name of the channel, or of the pool. */
  readonly channel: string;
  /** Whether the invitation is to an EdgePool, and so to all of its channels. */
  readonly isPool?: boolean | undefined;
  readonly role: Exclude<Role, "source">;
  /** How many outside edges may use the invitation at once. It is 0 for the cluster's own pods. */
  readonly maxUses: number;
  /** When the invitation expires. The invitations of the cluster's own pods have no expiry and no `registrar`. */
  readonly expiresAtMs?: number | undefined;
  /** Present if the invitation is renewable: the time for which each extension lasts. */
  readonly renewsForMs?: number | undefined;
  readonly registrar?: string | undefined;
  readonly zone?: string | undefined;
  readonly uploadBps?: number | undefined;
  /** Whether each edge's upload is measured. */
  readonly isUploadAuto?: boolean | undefined;
}

/** The token's payload. Users keep tokens, so these names are fixed: `seats` holds `maxUses`. */
type Claims = Omit<Invitation, "id" | "channel" | "expiresAtMs" | "maxUses"> & {
  jti: string;
  aud: string;
  exp?: number;
  seats: number;
};

export function signInvitation(invitation: Invitation, root: { key: KeyObject; pem: string }): Promise<string> {
  const { id, channel, expiresAtMs, role, maxUses, ...rest } = invitation;
  const exp = expiresAtMs && Math.floor(expiresAtMs / 1000);
  const claims: Claims = { jti: id, aud: channel, exp, role, seats: maxUses, ...rest };
  const x5c = [new X509Certificate(root.pem).raw.toString("base64")];
  return new CompactSign(Buffer.from(JSON.stringify(claims)))
    .setProtectedHeader({ alg: "EdDSA", typ: TYPE, x5c })
    .sign(root.key);
}

/**
 * Returns an invitation with the root that signed it, in PEM; or nothing, if it is damaged. Anyone can make a root, so
 * whoever admits its holder must check that this is the channel's.
 */
export async function readInvitation(token: string): Promise<(Invitation & { root: string }) | undefined> {
  if (token.length > MAX_INVITATION_LENGTH) return undefined;
  try {
    const { typ, x5c } = decodeProtectedHeader(token);
    const root = new X509Certificate(Buffer.from(x5c?.[0] ?? "", "base64"));
    const { payload } = await compactVerify(token, root.publicKey, { algorithms: ["EdDSA"] });
    const {
      jti: id,
      aud: channel,
      exp,
      seats: maxUses,
      ...rest
    } = JSON.parse(Buffer.from(payload).toString()) as Claims;
    return typ === TYPE
      ? { ...rest, id, channel, maxUses, expiresAtMs: exp && exp * 1000, root: root.toString() }
      : undefined;
  } catch {
    return undefined;
  }
}

/** Cleans a pasted token. Mail wraps its lines, and a file or a shell leaves a newline or quotes on it. */
export function unwrapped(text: string): string {
  return text.replace(/[\s"'\u200B]/g, "");
}
