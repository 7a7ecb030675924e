// A peer's certificate always has the same shape (RFC 5280, section 4.1), so it is written here as DER. The general
// library, which still makes the root's and the authority's, takes over ten times as long, and a crowd that joins
// waits for that. A test holds the two to the same bytes.
import { randomBytes, sign, type KeyObject } from "node:crypto";
import { uriOf, type Subject } from "./subject.ts";

/** How far a certificate is backdated, so that a machine whose clock is behind still accepts it. */
const BACKDATE_MS = 86_400_000;

const TAG = {
  integer: 0x02,
  bits: 0x03,
  octets: 0x04,
  printable: 0x13,
  utcTime: 0x17,
  generalizedTime: 0x18,
  sequence: 0x30,
  set: 0x31,
  uri: 0x86,
  version: 0xa0,
  extensions: 0xa3,
};
/** Object identifiers, each with its tag and length. */
const OID = {
  ed25519: hex("06032b6570"),
  commonName: hex("0603550403"),
  basicConstraints: hex("0603551d13"),
  extendedKeyUsage: hex("0603551d25"),
  subjectAltName: hex("0603551d11"),
  serverAuth: hex("06082b06010505070301"),
  clientAuth: hex("06082b06010505070302"),
};
const CRITICAL = hex("0101ff");
const VERSION_3 = element(TAG.version, element(TAG.integer, Buffer.of(2)));
const ALGORITHM = sequence(OID.ed25519);
const NO_AUTHORITY = sequence(OID.basicConstraints, CRITICAL, element(TAG.octets, sequence()));
const EITHER_END = sequence(OID.extendedKeyUsage, element(TAG.octets, sequence(OID.serverAuth, OID.clientAuth)));

export interface Signer {
  readonly name: string;
  readonly key: KeyObject;
}

/** Makes a peer's certificate, in PEM. `publicDer` is copied in as it is, so the caller must have checked it. */
export function certifyPeer(subject: Subject, publicDer: Uint8Array, issuer: Signer, expiresAtMs: number): string {
  const names = sequence(element(TAG.uri, Buffer.from(uriOf(subject))));
  const extensions = sequence(NO_AUTHORITY, EITHER_END, sequence(OID.subjectAltName, element(TAG.octets, names)));
  const signed = sequence(
    VERSION_3,
    element(TAG.integer, Buffer.of(1), randomBytes(15)),
    ALGORITHM,
    nameOf(issuer.name),
    sequence(timeOf(Math.min(Date.now(), expiresAtMs) - BACKDATE_MS), timeOf(expiresAtMs)),
    nameOf(`halocast ${subject.role}`),
    publicDer,
    element(TAG.extensions, extensions),
  );
  const der = sequence(signed, ALGORITHM, element(TAG.bits, Buffer.of(0), sign(null, signed, issuer.key)));
  const lines = der.toString("base64").replace(/.{1,64}/g, "$&\n");
  return `-----BEGIN CERTIFICATE-----\n${lines}-----END CERTIFICATE-----\n`;
}

function nameOf(commonName: string): Buffer {
  return sequence(element(TAG.set, sequence(OID.commonName, element(TAG.printable, Buffer.from(commonName)))));
}

/** Encodes a time. Years before 2050 have two digits (RFC 5280, section 4.1.2.5). */
function timeOf(atMs: number): Buffer {
  const date = new Date(atMs);
  const text = date.toISOString().replace(/[-:T]|\.\d+/g, "");
  return date.getUTCFullYear() < 2050
    ? element(TAG.utcTime, Buffer.from(text.slice(2)))
    : element(TAG.generalizedTime, Buffer.from(text));
}

function sequence(...parts: Uint8Array[]): Buffer {
  return element(TAG.sequence, ...parts);
}

/** A tag, a length and the contents. A length over 127 is preceded by the count of its bytes (X.690, section 8.1.3). */
function element(tag: number, ...parts: Uint8Array[]): Buffer {
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  const bytes: number[] = [];
  for (let rest = length; rest > 0; rest >>>= 8) bytes.unshift(rest & 0xff);
  const header = length < 0x80 ? [tag, length] : [tag, 0x80 + bytes.length, ...bytes];
  return Buffer.concat([Buffer.from(header), ...parts]);
}

function hex(text: string): Buffer {
  return Buffer.from(text, "hex");
}
