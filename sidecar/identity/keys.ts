import { createHash, createPrivateKey, createPublicKey, hkdfSync, type KeyObject } from "node:crypto";

/** PKCS #8 for an Ed25519 key, up to its 32 bytes. */
const PRIVATE_KEY_PREFIX = Buffer.from("302e020100300506032b657004220420", "hex");

/** The same secret and purpose always give the same Ed25519 key, which says nothing of the secret or of other keys. */
export function deriveKey(secret: Uint8Array, purpose: string): KeyObject {
  const seed = Buffer.from(hkdfSync("sha256", secret, "halocast", purpose, 32));
  return createPrivateKey({ key: Buffer.concat([PRIVATE_KEY_PREFIX, seed]), type: "pkcs8", format: "der" });
}

export function publicDerOf(privateKey: KeyObject): Buffer {
  return createPublicKey(privateKey).export({ type: "spki", format: "der" });
}

export function pemOf(privateKey: KeyObject): string {
  return privateKey.export({ type: "pkcs8", format: "pem" }).toString();
}

/** Returns nothing unless the bytes are an Ed25519 key in DER. */
export function publicKeyFrom(der: Uint8Array): KeyObject | undefined {
  try {
    const key = createPublicKey({ key: Buffer.from(der), type: "spki", format: "der" });
    // OpenSSL passes over bytes after the key, which would give it another fingerprint.
    const isExact = key.export({ type: "spki", format: "der" }).equals(der);
    return isExact && key.asymmetricKeyType === "ed25519" ? key : undefined;
  } catch {
    return undefined;
  }
}

export function fingerprintOf(publicDer: Uint8Array): string {
  return createHash("sha256").update(publicDer).digest("base64url");
}
