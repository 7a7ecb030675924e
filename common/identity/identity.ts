import { constants, generateKeyPairSync, X509Certificate } from "node:crypto";
import { EventEmitter, once } from "node:events";
import { createSecureContext, type SecureContext, type SecureContextOptions } from "node:tls";
import type { Credential } from "../model/credential.ts";
import { fingerprintOf, pemOf, publicDerOf } from "./keys.ts";
import { credentialOf } from "./subject.ts";

/** The TLS cipher suites. ChaCha20 is for machines without AES instructions. */
const CIPHERS = "TLS_AES_128_GCM_SHA256:TLS_CHACHA20_POLY1305_SHA256";
/**
 * The TLS key exchange. Left to choose, Node 20 agrees on P-384, which makes a handshake four times as costly as X25519
 * does. From version 3.5, OpenSSL's own choice is a post-quantum hybrid with X25519, which is cheap too.
 */
const KEY_EXCHANGE = /^(1\.|3\.[0-4]\.)/.test(process.versions.openssl) ? "X25519" : "auto";

/** A process's key, which never leaves its memory; the root that it trusts; and its newest certificate. */
export class Identity extends EventEmitter<{ certified: [] }> {
  readonly publicDer: Buffer;
  /** The fingerprint of the public key, as in a Contact. */
  readonly key: string;
  readonly root: string;
  /** The TLS context for a connection that shows no certificate. */
  readonly anonymousContext: SecureContext;
  readonly #privateKey: string;
  #chain: string | undefined;
  #credential: Credential | undefined;
  #context: SecureContext;

  constructor(root: string) {
    super();
    // Each channel of a pool's edge listens for the next certificate.
    this.setMaxListeners(0);
    const { privateKey } = generateKeyPairSync("ed25519");
    this.publicDer = publicDerOf(privateKey);
    this.key = fingerprintOf(this.publicDer);
    this.root = root;
    this.#privateKey = pemOf(privateKey);
    this.#context = this.anonymousContext = createSecureContext(this.tlsOptions);
  }

  /** What the newest certificate says, or undefined before the first one. */
  get credential(): Credential | undefined {
    return this.#credential;
  }

  get context(): SecureContext {
    return this.#context;
  }

  get tlsOptions(): SecureContextOptions {
    const own = this.#chain === undefined ? {} : { key: this.#privateKey, cert: this.#chain };
    // Node calls a resumed session authorised even if it never had a certificate, so there is no resumption.
    const secureOptions = constants.SSL_OP_NO_TICKET;
    return { ...own, ca: this.root, minVersion: "TLSv1.3", ciphers: CIPHERS, ecdhCurve: KEY_EXCHANGE, secureOptions };
  }

  /** Takes a new certificate chain into use. Open connections keep the certificate that they began with. */
  adopt(chain: string): void {
    // A chain that is not for this key throws here, before it has replaced one that is.
    this.#context = createSecureContext({ ...this.tlsOptions, key: this.#privateKey, cert: chain });
    this.#chain = chain;
    this.#credential = credentialOf(new X509Certificate(chain));
    this.emit("certified");
  }

  async certified(signal: AbortSignal): Promise<void> {
    if (!this.#credential) await once(this, "certified", { signal });
  }
}
