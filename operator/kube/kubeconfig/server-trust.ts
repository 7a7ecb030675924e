import { X509Certificate } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { isIP } from "node:net";
import { delimiter, join } from "node:path";
import tls, { type ConnectionOptions, type PeerCertificate } from "node:tls";

/** Where Debian, Red Hat, SUSE and Alpine keep the authorities that the system trusts. */
const SYSTEM_BUNDLES = [
  "/etc/ssl/certs/ca-certificates.crt",
  "/etc/pki/tls/certs/ca-bundle.crt",
  "/etc/ssl/ca-bundle.pem",
  "/etc/ssl/cert.pem",
];

export interface Trust {
  /** The only authorities to trust, in PEM. By default the system's are trusted. */
  readonly authority?: string | undefined;
  readonly skipsVerification?: boolean | undefined;
}

/** The TLS options that verify a server of this name or address as kubectl does. */
export function verifying(name: string, { authority, skipsVerification }: Trust): ConnectionOptions {
  return {
    ca: authority ?? systemAuthorities(),
    // kubectl trusts whatever certificate it is given as an authority, even one that is not a root.
    allowPartialTrustChain: true,
    rejectUnauthorized: !skipsVerification,
    servername: isIP(name) ? "" : name,
    // Through a proxy's tunnel, Node does not know which host was asked for.
    checkServerIdentity: (_host, certificate) => identityError(name, certificate),
  };
}

/** Checks a certificate's name. Addresses are matched here because Node 24.17, for one, matches no IPv6 address. */
function identityError(name: string, certificate: PeerCertificate): Error | undefined {
  if (!isIP(name)) return tls.checkServerIdentity(name, certificate);
  if (new X509Certificate(certificate.raw).checkIP(name)) return undefined;
  return new Error(`the server's certificate is not for ${name}, but for ${certificate.subjectaltname ?? "no name"}`);
}

/** The authorities that the system trusts, as kubectl does. Node's own list lacks those that a company has added. */
export function systemAuthorities(): string {
  const { SSL_CERT_FILE, SSL_CERT_DIR = "", NODE_EXTRA_CA_CERTS = [] } = process.env;
  const inFolders = SSL_CERT_DIR.split(delimiter).flatMap((folder) =>
    unlessUnreadable(() => readdirSync(folder).map((name) => join(folder, name))),
  );
  const files = [SSL_CERT_FILE || SYSTEM_BUNDLES, inFolders, NODE_EXTRA_CA_CERTS].flat();
  // Only Node 22.15 and later can read the stores of macOS and Windows.
  const { getCACertificates } = tls as { getCACertificates?: (store: "system") => string[] };
  return [
    ...tls.rootCertificates,
    ...(getCACertificates?.("system") ?? []),
    ...files.flatMap((path) => unlessUnreadable(() => [readFileSync(path, "utf8")])),
  ].join("\n");
}

function unlessUnreadable(read: () => string[]): string[] {
  try {
    return read();
  } catch {
    return [];
  }
}
