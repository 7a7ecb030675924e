// The proof that a version is released together: a signature by the key that signs its manifest, and no other version's.
import { sign, verify, type KeyObject } from "node:crypto";

/** No page's signed part is this short, so neither signature can pass for the other. */
const RELEASE = Buffer.from("release");

/** Ed25519 is deterministic, so every source of a version makes the same proof. */
export function signRelease(key: KeyObject): Buffer {
  return sign(null, RELEASE, key);
}

export function verifyRelease(proof: Uint8Array, publicKey: KeyObject): boolean {
  return verify(null, RELEASE, publicKey, proof);
}
