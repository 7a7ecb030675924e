import "reflect-metadata";
import * as x509 from "@peculiar/x509";
import { createPrivateKey, KeyObject, webcrypto, X509Certificate } from "node:crypto";
import { pemOf } from "../../common/identity/keys.ts";

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const DAY_MS = 86_400_000;
const LIFE_MS = 365 * DAY_MS;
const RENEW_BEFORE_MS = LIFE_MS / 3;
/** How far a certificate is backdated, since the API server's clock may be behind. */
const BACKDATE_MS = 3_600_000;
/** How long the previous certificate stays trusted, for replicas that still serve it. */
const OVERLAP_MS = 600_000;

/** The webhook's certificate and key, in PEM. The certificate signs itself, and the API server is told to trust it. */
export interface ServingCertificate {
  readonly cert: string;
  readonly key: string;
}

export async function issue(hostName: string, nowMs: number): Promise<ServingCertificate> {
  const keys = await webcrypto.subtle.generateKey(ALGORITHM, true, ["sign", "verify"]);
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    name: "CN=halocast-webhook",
    notBefore: new Date(nowMs - BACKDATE_MS),
    notAfter: new Date(nowMs + LIFE_MS),
    signingAlgorithm: ALGORITHM,
    keys,
    extensions: [
      new x509.SubjectAlternativeNameExtension([{ type: "dns", value: hostName }]),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
    ],
  });
  return { cert: `${certificate.toString("pem")}\n`, key: pemOf(KeyObject.from(keys.privateKey)) };
}

/** Whether a certificate and its key are whole, are for this host, and have more than a third of a year left. */
export function isGood({ cert, key }: ServingCertificate, hostName: string, nowMs: number): boolean {
  try {
    const certificate = new X509Certificate(cert);
    const isOurs = certificate.checkHost(hostName) !== undefined && certificate.checkPrivateKey(createPrivateKey(key));
    return isOurs && expiryMsOf(cert) - nowMs > RENEW_BEFORE_MS;
  } catch {
    return false;
  }
}

export function expiryMsOf(cert: string): number {
  return Date.parse(new X509Certificate(cert).validTo);
}

/** What the API server should trust: this certificate and, while it is new, the one that was trusted before. */
export function bundleFor(cert: string, trusted: string, nowMs: number): string {
  const issuedAtMs = Date.parse(new X509Certificate(cert).validFrom) + BACKDATE_MS;
  const others = trusted.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----\n/g) ?? [];
  return cert + (nowMs - issuedAtMs < OVERLAP_MS ? (others.find((other) => other !== cert) ?? "") : "");
}
