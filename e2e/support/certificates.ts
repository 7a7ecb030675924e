// Certificates for tests of HTTPS, from an authority that exists only in the test.
import "reflect-metadata";
import * as x509 from "@peculiar/x509";
import { createHash, KeyObject, randomBytes, webcrypto } from "node:crypto";
import { mkdirSync, writeFileSync } from "node:fs";
import { isIP } from "node:net";
import { join } from "node:path";

export const DAY_MS = 86_400_000;
export const ECDSA = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
export const rsa = (modulusLength = 2048) => ({
  name: "RSASSA-PKCS1-v1_5",
  modulusLength,
  publicExponent: new Uint8Array([1, 0, 1]),
  hash: "SHA-256",
});

async function certify(issuer, subject, extensions, options) {
  const { algorithm = ECDSA, startsAtMs = Date.now() - DAY_MS, expiresAtMs = Date.now() + 89 * DAY_MS } = options;
  const keys = await webcrypto.subtle.generateKey(algorithm, true, ["sign", "verify"]);
  const certificate = await x509.X509CertificateGenerator.create({
    serialNumber: `01${randomBytes(8).toString("hex")}`,
    subject,
    issuer: issuer?.subject ?? subject,
    notBefore: new Date(startsAtMs),
    notAfter: new Date(expiresAtMs),
    publicKey: keys.publicKey,
    signingKey: (issuer?.keys ?? keys).privateKey,
    signingAlgorithm: ECDSA,
    extensions,
  });
  return { subject, keys, pem: `${certificate.toString("pem")}\n`, serial: certificate.serialNumber.toUpperCase() };
}

/** A certificate authority. Give `root` to a client as `ca`. */
export class TestAuthority {
  root: string;
  /** The intermediate certificates from this authority up to the root, in PEM. */
  chain: string[];
  #signer;

  static async create(parent?: TestAuthority, options = {}) {
    const extensions = [
      new x509.BasicConstraintsExtension(true, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
    ];
    const authority = new TestAuthority();
    const name = `CN=Test authority ${randomBytes(4).toString("hex")}`;
    const signer = await certify(parent && parent.#signer, name, extensions, {
      startsAtMs: Date.now() - 1000 * DAY_MS,
      expiresAtMs: Date.now() + 1000 * DAY_MS,
      ...options,
    });
    authority.#signer = signer;
    authority.root = parent?.root ?? signer.pem;
    authority.chain = parent ? [signer.pem, ...parent.chain] : [];
    return authority;
  }

  /**
   * Issues a server's certificate for DNS names and IP addresses. The options are `startsAtMs`, `expiresAtMs`,
   * `algorithm` and `usages`. `secret` is what a TLS Secret holds. `spki` makes Chromium trust the certificate, with
   * `--ignore-certificate-errors-spki-list=SPKI`.
   */
  async issue(hosts = ["127.0.0.1", "localhost"], { usages = [x509.ExtendedKeyUsage.serverAuth], ...options } = {}) {
    const names = hosts.map((value) => ({ type: isIP(value) ? "ip" : "dns", value }));
    const extensions = [
      new x509.ExtendedKeyUsageExtension(usages),
      ...(names.length > 0 ? [new x509.SubjectAlternativeNameExtension(names)] : []),
    ];
    const { keys, pem, serial } = await certify(this.#signer, "CN=Test server", extensions, options);
    const cert = [pem, ...this.chain].join("");
    const key = KeyObject.from(keys.privateKey).export({ type: "pkcs8", format: "pem" });
    const publicDer = KeyObject.from(keys.publicKey).export({ type: "spki", format: "der" });
    const spki = createHash("sha256").update(publicDer).digest("base64");
    return { cert, key, serial, spki, secret: { "tls.crt": cert, "tls.key": key } };
  }
}

/** Writes tls.crt and tls.key into a folder. Returns their paths, and the flags that give them to an edge or a portal. */
export function writeCertificate(folder, { cert, key }) {
  const paths = { cert: join(folder, "tls.crt"), key: join(folder, "tls.key") };
  mkdirSync(folder, { recursive: true });
  writeFileSync(paths.cert, cert);
  writeFileSync(paths.key, key);
  return { paths, flags: ["--tls-cert", paths.cert, "--tls-key", paths.key] };
}
