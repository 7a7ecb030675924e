import "reflect-metadata";
import * as x509 from "@peculiar/x509";
import { randomBytes, webcrypto, type KeyObject } from "node:crypto";
import { publicDerOf } from "./keys.ts";
import { uriOf, type Subject } from "./subject.ts";

const ALGORITHM = { name: "Ed25519" };
/** Fixed, so that a key always gives the same certificate. The end is RFC 5280's way to say that there is none. */
const FOR_EVER = { notBefore: new Date("2020-01-01T00:00:00Z"), notAfter: new Date("9999-12-31T23:59:59Z") };
/** A box whose clock is behind by less than this still accepts a new certificate. */
const BACKDATE_MS = 86_400_000;

export interface Signer {
  readonly name: string;
  readonly key: KeyObject;
}

/** A certificate for a root, which signs its own, or for an authority, which can make no other authority. */
export function certifySigner(subject: Signer, issuer: Signer, serial: number): Promise<string> {
  return certify(issuer, {
    ...FOR_EVER,
    serialNumber: `01${serial.toString(16).padStart(8, "0")}`,
    subject: `CN=${subject.name}`,
    publicKey: new Uint8Array(publicDerOf(subject.key)),
    extensions: [
      new x509.BasicConstraintsExtension(true, subject === issuer ? 1 : 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
    ],
  });
}

export function certifyPeer(
  subject: Subject,
  publicDer: Uint8Array,
  issuer: Signer,
  expiresAtMs: number,
): Promise<string> {
  return certify(issuer, {
    notBefore: new Date(Math.min(Date.now(), expiresAtMs) - BACKDATE_MS),
    notAfter: new Date(expiresAtMs),
    serialNumber: `01${randomBytes(15).toString("hex")}`,
    subject: `CN=halocast ${subject.role}`,
    publicKey: new Uint8Array(publicDer),
    extensions: [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth, x509.ExtendedKeyUsage.clientAuth]),
      new x509.SubjectAlternativeNameExtension([{ type: "url", value: uriOf(subject) }]),
    ],
  });
}

async function certify(
  { name, key }: Signer,
  fields: Omit<x509.X509CertificateCreateWithKeyParams, "issuer" | "signingKey">,
): Promise<string> {
  const der = key.export({ type: "pkcs8", format: "der" });
  const signingKey = await webcrypto.subtle.importKey("pkcs8", der, ALGORITHM, false, ["sign"]);
  const signed = { ...fields, issuer: `CN=${name}`, signingKey, signingAlgorithm: ALGORITHM };
  return `${(await x509.X509CertificateGenerator.create(signed)).toString("pem")}\n`;
}
