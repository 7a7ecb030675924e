import { X509Certificate } from "node:crypto";
import type { DetailedPeerCertificate, TLSSocket } from "node:tls";

/** OpenSSL's ways to say that a certificate is not valid at the system's time. */
const UNTIMELY = { early: "CERT_NOT_YET_VALID", late: "CERT_HAS_EXPIRED" };
const NOT_SIGNED = "UNABLE_TO_VERIFY_LEAF_SIGNATURE";

/**
 * Returns OpenSSL's code for what is wrong with the other end's certificate chain, if anything is, but judges its dates
 * at `nowMs`, or not at all without one. Node cannot give OpenSSL a time. OpenSSL also reports only the last fault that it
 * finds, so a wrong date may hide a forged signature. In that case the whole chain is therefore verified here.
 */
export function chainFaultOf(socket: TLSSocket, root: string, nowMs: number | undefined): string | undefined {
  if (socket.authorized) return undefined;
  const fault = String(socket.authorizationError);
  if (!Object.values(UNTIMELY).includes(fault)) return fault;
  const leaf = verifiedLeaf(socket.getPeerCertificate(true), new X509Certificate(root));
  if (!leaf) return NOT_SIGNED;
  if (nowMs === undefined) return undefined;
  if (nowMs < Date.parse(leaf.validFrom)) return UNTIMELY.early;
  return nowMs < Date.parse(leaf.validTo) ? undefined : UNTIMELY.late;
}

/** The peer's certificate, if the root has signed an authority that has signed it. Those two never expire. */
function verifiedLeaf(shown: Partial<DetailedPeerCertificate>, root: X509Certificate): X509Certificate | undefined {
  if (!shown.raw || !shown.issuerCertificate?.raw) return undefined;
  const [leaf, authority] = [new X509Certificate(shown.raw), new X509Certificate(shown.issuerCertificate.raw)];
  return !leaf.ca && isSignedBy(leaf, authority) && isSignedBy(authority, root) ? leaf : undefined;
}

function isSignedBy(certificate: X509Certificate, issuer: X509Certificate): boolean {
  return issuer.ca && certificate.checkIssued(issuer) && certificate.verify(issuer.publicKey);
}
