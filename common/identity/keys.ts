import { createHash, createPrivateKey, createPublicKey, hkdfSync, type KeyObject } from "node:crypto";

/** PKCS #8 for an Ed25519 key, up to its 32 bytes. */
const PRIVATE_KEY_PREFIX = Buffer.from("302e020100300506032b657004220420", "hex");
/** A SubjectPublicKeyInfo for an Ed25519 key, up to its 32 bytes (RFC 8410, section 4). */
const PUBLIC_KEY_PREFIX = Buffer.from("302a300506032b6570032100", "hex");
const KEY_BYTES = 32;

/** Derives an Ed25519 key from a secret and a purpose. The key reveals nothing of the secret or of other keys. */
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

/** Whether the bytes are an Ed25519 key in DER. There is only one way to write one, so a key has one fingerprint. */
export function isPublicKey(der: Uint8Array): boolean {
  const { length } = PUBLIC_KEY_PREFIX;
  return der.length === length + KEY_BYTES && PUBLIC_KEY_PREFIX.equals(der.subarray(0, length));
}

/** Parses an Ed25519 public key in DER. Returns nothing for any other bytes. */
export function publicKeyFrom(der: Uint8Array): KeyObject | undefined {
  return isPublicKey(der) ? createPublicKey({ key: Buffer.from(der), type: "spki", format: "der" }) : undefined;
}

export function fingerprintOf(publicDer: Uint8Array): string {
  return createHash("sha256").update(publicDer).digest("base64url");
}
