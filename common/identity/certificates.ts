import "reflect-metadata";
import * as x509 from "@peculiar/x509";
import { webcrypto } from "node:crypto";
import { publicDerOf } from "./keys.ts";
import type { Signer } from "./peer-certificate.ts";

const ALGORITHM = { name: "Ed25519" };
/** A fixed validity, so that a key always gives the same certificate. RFC 5280 reserves this end for "never". */
const FOR_EVER = { notBefore: new Date("2020-01-01T00:00:00Z"), notAfter: new Date("9999-12-31T23:59:59Z") };

/** Makes a self-signed certificate for a root, or one for an authority, which cannot certify further authorities. */
export async function certifySigner(subject: Signer, issuer: Signer, serial: number): Promise<string> {
  const der = issuer.key.export({ type: "pkcs8", format: "der" });
  const certificate = await x509.X509CertificateGenerator.create({
    ...FOR_EVER,
    serialNumber: `01${serial.toString(16).padStart(8, "0")}`,
    subject: `CN=${subject.name}`,
    publicKey: new Uint8Array(publicDerOf(subject.key)),
    extensions: [
      new x509.BasicConstraintsExtension(true, subject === issuer ? 1 : 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
    ],
    issuer: `CN=${issuer.name}`,
    signingKey: await webcrypto.subtle.importKey("pkcs8", der, ALGORITHM, false, ["sign"]),
    signingAlgorithm: ALGORITHM,
  });
  return `${certificate.toString("pem")}\n`;
}
