import { createPrivateKey, X509Certificate } from "node:crypto";
import type { Certificate } from "../../proto/generated/halocast/v1/enrolment.ts";
import { signExtension, type Extension } from "./extension.ts";
import { certifyPeer, type Signer } from "./peer-certificate.ts";
import { authorityName, generationIn, type Subject } from "./subject.ts";

/** The certificate authority that a channel's root has made for its source. */
export class Authority {
  readonly generation: number;
  /** The root's certificate, in PEM. */
  readonly root: string;
  readonly #certificate: string;
  readonly #signer: Signer;

  /** Reads the authority's private key, its certificate and the root's certificate from one PEM text. */
  constructor(pem: string) {
    try {
      const [own, root] = (pem.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? []).map(
        (text) => new X509Certificate(text),
      );
      const key = createPrivateKey(pem);
      const generation = generationIn(own?.subject ?? "");
      if (own && root && generation !== undefined && own.checkPrivateKey(key) && own.verify(root.publicKey)) {
        this.generation = generation;
        this.root = root.toString();
        this.#certificate = own.toString();
        this.#signer = { name: authorityName(generation), key };
        return;
      }
    } catch {
      // OpenSSL's own message names neither the key nor the remedy.
    }
    throw new Error("the authority is not a key, its certificate and the root's. Copy it from the Secret NAME-source.");
  }

  issue(subject: Subject, publicDer: Uint8Array, expiresAtMs: number): Certificate {
    // A certificate's times are whole seconds.
    const endMs = Math.floor(expiresAtMs / 1000) * 1000;
    const own = certifyPeer(subject, publicDer, this.#signer, endMs);
    return { chain: own + this.#certificate, lifeMs: endMs - Date.now() };
  }

  extend(extension: Extension): Promise<string> {
    return signExtension(extension, { key: this.#signer.key, pem: this.#certificate });
  }
}

/** The certificate subject of the source or the operator, which hold the authority and so need no invitation. */
export function authorityHolder(id: string, role: "source" | "operator"): Subject {
  return { id, role, invitation: "", maxUses: 0, invitedUntilMs: 0, zone: "", uploadBps: undefined };
}
