// A manifest's page as it travels and as it is stored. docs/reference/files-on-disk.md specifies the format.
import { hash, sign, verify, type KeyObject } from "node:crypto";

export const MANIFEST_FORMAT = 1;
export const HASH_BYTES = 32;
export const MAX_PAGE_BYTES = 256 * 1024;

const SIGNATURE_BYTES = 64;
const HEADER_AT = SIGNATURE_BYTES + 4;

/** A run of one file's pieces. */
export interface Entry {
  /** Begins a file. Without it, the entry continues the file that the page before left open. */
  path?: string;
  pieces: number;
  /** Ends the file. Every piece of an entry without it is full. */
  size?: number;
}

export interface PageHeader {
  readonly format: number;
  readonly page: number;
  /** The digest of the page before, which is empty on the first page. It keeps two manifests from being mixed. */
  readonly previous: string;
  readonly entries: readonly Entry[];
  /** The final page has one of these two. */
  readonly isWhole?: true;
  readonly failure?: string;
}

export interface Page {
  readonly header: PageHeader;
  /** The SHA-256 of each piece of the entries. They end the page. */
  readonly hashes: Buffer;
  readonly digest: string;
}

export function sha256(bytes: Uint8Array): Buffer {
  return hash("sha256", bytes, "buffer");
}

export function digestOf(page: Uint8Array): string {
  return sha256(page).toString("base64");
}

export function signPage(header: Omit<PageHeader, "format">, hashes: readonly Uint8Array[], key: KeyObject): Buffer {
  const text = Buffer.from(JSON.stringify({ format: MANIFEST_FORMAT, ...header }));
  const body = Buffer.concat([Buffer.alloc(4), text, ...hashes]);
  body.writeUInt32BE(text.length);
  return Buffer.concat([sign(null, body, key), body]);
}

/** Parses a page, or gives nothing if the key did not sign it. Nothing is parsed before the signature is checked. */
export function verifyPage(data: Uint8Array, publicKey: KeyObject): Page | undefined {
  if (data.length <= HEADER_AT || data.length > MAX_PAGE_BYTES) return undefined;
  const bytes = Buffer.from(data.buffer, data.byteOffset, data.length);
  if (!verify(null, bytes.subarray(SIGNATURE_BYTES), publicKey, bytes.subarray(0, SIGNATURE_BYTES))) return undefined;
  const hashesAt = HEADER_AT + bytes.readUInt32BE(SIGNATURE_BYTES);
  try {
    const header = JSON.parse(bytes.toString("utf8", HEADER_AT, hashesAt)) as PageHeader;
    return Number.isInteger(header.page)
      ? { header, hashes: bytes.subarray(hashesAt), digest: digestOf(bytes) }
      : undefined;
  } catch {
    return undefined;
  }
}
