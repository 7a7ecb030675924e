import { decodeProtectedHeader } from "jose/decode/protected_header";
import { CompactSign } from "jose/jws/compact/sign";
import { compactVerify } from "jose/jws/compact/verify";
import { X509Certificate, type KeyObject } from "node:crypto";
import { generationIn } from "./subject.ts";

export const MAX_EXTENSION_LENGTH = 4096;
const TYPE = "halocast-extension+jwt";

/**
 * Lets one edge use a renewable invitation beyond its expiry. It is a JWT that an authority has signed, because no pod
 * holds the root. It holds that authority's certificate, so a later authority can check it. Alone it admits nobody.
 */
export interface Extension {
  /** The edge's id, which ends in the id of its invitation. */
  readonly edge: string;
  readonly expiresAtMs: number;
}

export function signExtension(
  { edge, expiresAtMs }: Extension,
  authority: { key: KeyObject; pem: string },
): Promise<string> {
  const x5c = [new X509Certificate(authority.pem).raw.toString("base64")];
  return new CompactSign(Buffer.from(JSON.stringify({ sub: edge, exp: Math.floor(expiresAtMs / 1000) })))
    .setProtectedHeader({ alg: "EdDSA", typ: TYPE, x5c })
    .sign(authority.key);
}

/** Returns an extension if some authority of this root, which is in PEM, has signed it. */
export async function readExtension(token: string, root: string): Promise<Extension | undefined> {
  if (token.length > MAX_EXTENSION_LENGTH) return undefined;
  try {
    const { typ, x5c } = decodeProtectedHeader(token);
    const signer = new X509Certificate(Buffer.from(x5c?.[0] ?? "", "base64"));
    const isAuthority =
      generationIn(signer.subject) !== undefined && signer.verify(new X509Certificate(root).publicKey);
    if (typ !== TYPE || !isAuthority) return undefined;
    const { payload } = await compactVerify(token, signer.publicKey, { algorithms: ["EdDSA"] });
    const { sub, exp } = JSON.parse(Buffer.from(payload).toString()) as { sub: string; exp: number };
    return Number.isFinite(exp) ? { edge: sub, expiresAtMs: exp * 1000 } : undefined;
  } catch {
    return undefined;
  }
}
