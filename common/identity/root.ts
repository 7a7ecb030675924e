import { hkdfSync, randomBytes, type KeyObject } from "node:crypto";
import { certifySigner } from "./certificates.ts";
import { signInvitation, type Invitation } from "./invitation.ts";
import { deriveKey, fingerprintOf, pemOf, publicDerOf } from "./keys.ts";
import type { Signer } from "./peer-certificate.ts";
import { authorityName } from "./subject.ts";

const SECRET_BYTES = 32;

/** Makes a channel's root secret, in hexadecimal. */
export function newRootSecret(): string {
  return randomBytes(SECRET_BYTES).toString("hex");
}

export function isRootSecret(text: string): boolean {
  return text.length === 2 * SECRET_BYTES && /^[\da-f]+$/i.test(text);
}

/**
 * A channel's root of trust, which no pod holds. All keys are derived from one secret, and Ed25519 signatures are
 * deterministic, so a new operator makes exactly the Secrets that the last one made.
 */
export class Root {
  readonly #secret: Buffer;
  readonly #signer: Signer;
  #pem: Promise<string> | undefined;

  constructor(secret: string) {
    this.#secret = Buffer.from(secret, "hex");
    const key = deriveKey(this.#secret, "root");
    // With one name for all roots, another channel's certificate would look like a forgery of this one's.
    this.#signer = { name: `halocast root ${fingerprintOf(publicDerOf(key)).slice(0, 16)}`, key };
  }

  /** The root's certificate, in PEM. */
  certificate(): Promise<string> {
    return (this.#pem ??= certifySigner(this.#signer, this.#signer, 0));
  }

  /** The key and certificates of one generation's authority, as the PEM text that `Authority` reads. */
  async authority(generation: number): Promise<string> {
    const name = authorityName(generation);
    const key = deriveKey(this.#secret, name);
    return pemOf(key) + (await certifySigner({ name, key }, this.#signer, generation)) + (await this.certificate());
  }

  async invite(invitation: Invitation): Promise<string> {
    return signInvitation(invitation, { key: this.#signer.key, pem: await this.certificate() });
  }

  /** The key that a gateway shares with the cloud pods, in hexadecimal. It seals routes, and certifies nothing. */
  gatewayKey(id: string): string {
    return Buffer.from(hkdfSync("sha256", this.#secret, "halocast", `gateway ${id}`, SECRET_BYTES)).toString("hex");
  }

  /** The key that signs one version of a distribution's manifest. A source that restarts signs with the same. */
  manifestKey(version: string): KeyObject {
    return deriveKey(this.#secret, `files ${version}`);
  }

  /** A key that signs playback tokens and nothing else, so the user's own application may be given it. */
  playbackKey(id: string): KeyObject {
    return deriveKey(this.#secret, `playback ${id}`);
  }
}
