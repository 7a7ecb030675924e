// What can be wrong with the certificate for HTTPS. A pod reports a fault by its name, so that the channel's status
// holds no text from an edge.

/** Each fault, with its cause and its remedy. */
export const CERTIFICATE_FAULTS = {
  missing: "the certificate or its key is missing. Check that the Secret exists, with tls.crt and tls.key",
  unreadable:
    "the certificate or its key cannot be read. Check that each is a file of under 256 KiB that the pod may read",
  not_a_certificate: "the certificate's file holds no X.509 certificate. Give it in PEM, not as PKCS #7 or PKCS #12",
  not_a_key: "the key's file holds no private key. Give it in PEM, as PKCS #8, PKCS #1 or SEC 1",
  encrypted_key: "the key is encrypted. Remove its passphrase, with openssl pkey -in OLD -out tls.key",
  wrong_key: "the key is not the certificate's. Give the key that the certificate was requested with",
  weak: "the certificate's key or signature is too weak. Use ECDSA P-256 or RSA of 2,048 bits or more, with SHA-256",
  key_type: "browsers do not take the certificate's type of key. Use ECDSA P-256, ECDSA P-384 or RSA",
  no_names: "the certificate has no subject alternative name, so browsers refuse it. Have it issued with one",
  not_for_servers: "the certificate is not for servers. Have it issued with the extended key usage serverAuth",
  not_yet_valid: "the certificate is not valid yet. Check its dates and the machine's clock",
  expired: "the certificate, or its issuer's, has expired. Renew it",
} as const;

export type CertificateFault = keyof typeof CERTIFICATE_FAULTS;

/**
 * The states of a pod's HTTPS, the worst first. `unusable` means that a browser cannot connect. `renewal_refused` means
 * that the files have a fault, and the pod still serves an earlier certificate that is valid.
 */
export const CERTIFICATE_STATES = ["unusable", "renewal_refused", "expiring", "valid"] as const;

export type CertificateState = (typeof CERTIFICATE_STATES)[number];

export interface Validity {
  readonly startsAtMs: number;
  readonly expiresAtMs: number;
}

/** A certificate is expiring in the last fifth of its life, or its last 14 days if that is less. Issuers renew earlier. */
const EXPIRING = { shareOfLife: 1 / 5, mostMs: 14 * 86_400_000 };

export function isExpiring({ startsAtMs, expiresAtMs }: Validity, nowMs: number): boolean {
  return expiresAtMs - nowMs < Math.min(EXPIRING.mostMs, EXPIRING.shareOfLife * (expiresAtMs - startsAtMs));
}

export function isCertificateFault(name: string): name is CertificateFault {
  return Object.hasOwn(CERTIFICATE_FAULTS, name);
}
