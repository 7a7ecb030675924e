import { createPrivateKey, X509Certificate, type KeyObject } from "node:crypto";
import { isIP } from "node:net";
import { createSecureContext } from "node:tls";
import { decodeText } from "../base/text.ts";
import type { CertificateFault, Validity } from "../model/certificate-health.ts";

const PEM_BLOCK = /-----BEGIN ([A-Z0-9 ]+)-----(.*?)-----END \1-----/gs;
const KEY_FORMATS = ["pkcs8", "pkcs1", "sec1"] as const;
const BROWSER_CURVES = ["prime256v1", "secp384r1"];
const LEAST_RSA_BITS = 2048;
/** The extended key usages that allow a server: serverAuth, and anyExtendedKeyUsage. */
const SERVER_USAGES = ["1.3.6.1.5.5.7.3.1", "2.5.29.37.0"];

/** A certificate with its key, with which TLS can be served. The validity is that of the leaf and of its issuer. */
export interface ServerCertificate extends Validity {
  readonly leaf: X509Certificate;
  /** The chain in PEM, from the leaf upwards. */
  readonly cert: string;
  /** The private key in PEM. */
  readonly key: string;
}

/** Reads a certificate's file and its key's file. They may be in PEM or DER, with the chain in any order. */
export function parseServerCertificate(certFile: Buffer, keyFile: Buffer): ServerCertificate | CertificateFault {
  const certificates = certificatesIn(certFile);
  if (certificates.length === 0) return "not_a_certificate";
  const privateKey = privateKeyIn(keyFile);
  if (typeof privateKey === "string") return privateKey;
  // A file may hold an old and a renewed certificate for one key.
  const [leaf] = certificates.filter((one) => one.checkPrivateKey(privateKey)).sort(latestExpiryFirst);
  if (!leaf) return "wrong_key";
  const chain = chainFrom(leaf, certificates);
  const cert = chain.join("");
  const key = String(privateKey.export({ type: "pkcs8", format: "pem" }));
  if (!canServe(cert, key)) return "weak";
  // A browser may know another path to a root, so no certificate further up counts.
  const counted = chain.slice(0, 2).filter((one) => one === leaf || one.subject !== one.issuer);
  return {
    leaf,
    cert,
    key,
    startsAtMs: Math.max(...counted.map(({ validFrom }) => Date.parse(validFrom))),
    expiresAtMs: Math.min(...counted.map(({ validTo }) => Date.parse(validTo))),
  };
}

/** Why every browser would refuse a certificate at this time, whichever issuers it trusts. */
export function faultOf(certificate: ServerCertificate, nowMs: number): CertificateFault | undefined {
  const { publicKey, subjectAltName, keyUsage } = certificate.leaf;
  const { modulusLength = Infinity, namedCurve = "" } = publicKey.asymmetricKeyDetails ?? {};
  if (modulusLength < LEAST_RSA_BITS) return "weak";
  if (publicKey.asymmetricKeyType !== "rsa" && !BROWSER_CURVES.includes(namedCurve)) return "key_type";
  if (!/(?:^|, )(?:DNS|IP Address):/.test(subjectAltName ?? "")) return "no_names";
  // Node's `keyUsage` holds the extended key usages, and is absent if the certificate has none.
  if (keyUsage && !keyUsage.some((usage) => SERVER_USAGES.includes(usage))) return "not_for_servers";
  if (nowMs < certificate.startsAtMs) return "not_yet_valid";
  return nowMs > certificate.expiresAtMs ? "expired" : undefined;
}

/**
 * A host that the certificate is for, and that can only mean one pod; or "". That is the pod's own address. A DNS name
 * will do only if the certificate is the pod's alone, since a shared certificate's names lead to any pod.
 */
export function ownHostIn({ leaf }: ServerCertificate, address: string, isShared: boolean): string {
  if (isIP(address) && !address.includes("%") && leaf.checkIP(address)) return address;
  return (!isShared && /(?:^|, )DNS:([\w.-]+)(?:,|$)/.exec(leaf.subjectAltName ?? "")?.[1]) || "";
}

function pemBlocksIn(file: Buffer): { label: string; body: string }[] {
  return [...decodeText(file).matchAll(PEM_BLOCK)].map(([, label = "", body = ""]) => ({ label, body }));
}

/** The certificates in a file. There are none if any is damaged or cut short, since the chain would then be incomplete. */
function certificatesIn(file: Buffer): X509Certificate[] {
  const blocks = pemBlocksIn(file).filter(({ label }) => label === "CERTIFICATE");
  if (blocks.length !== decodeText(file).split("-----BEGIN CERTIFICATE-----").length - 1) return [];
  const encodings = blocks.length > 0 ? blocks.map(({ body }) => Buffer.from(body, "base64")) : [file];
  try {
    return encodings.map((der) => new X509Certificate(der));
  } catch {
    return [];
  }
}

function privateKeyIn(file: Buffer): KeyObject | CertificateFault {
  const block = pemBlocksIn(file).find(({ label }) => label.endsWith("PRIVATE KEY"));
  if (block && /ENCRYPTED PRIVATE|Proc-Type: *4, *ENCRYPTED/.test(block.label + block.body)) return "encrypted_key";
  const key = block ? Buffer.from(block.body, "base64") : file;
  for (const type of KEY_FORMATS) {
    try {
      return createPrivateKey({ key, format: "der", type });
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === "ERR_MISSING_PASSPHRASE") return "encrypted_key";
    }
  }
  return "not_a_key";
}

/** The leaf, its issuer, that one's issuer and so on, as far as the file has them. TLS requires this order. */
function chainFrom(leaf: X509Certificate, certificates: readonly X509Certificate[]): X509Certificate[] {
  const candidates = certificates.toSorted(latestExpiryFirst);
  const chain: X509Certificate[] = [];
  for (let next: X509Certificate | undefined = leaf; next;) {
    const last: X509Certificate = next;
    chain.push(last);
    next = candidates.find((one) => last.checkIssued(one) && !chain.some(({ raw }) => raw.equals(one.raw)));
  }
  return chain;
}

function latestExpiryFirst(a: X509Certificate, b: X509Certificate): number {
  return Date.parse(b.validTo) - Date.parse(a.validTo);
}

/** Whether OpenSSL takes a whole, matching pair. It refuses keys and signatures that are below its security level. */
function canServe(cert: string, key: string): boolean {
  try {
    createSecureContext({ cert, key });
    return true;
  } catch {
    return false;
  }
}
