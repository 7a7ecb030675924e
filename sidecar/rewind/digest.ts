import { createHash, subtle } from "node:crypto";
import type { IndexedFile } from "../../proto/generated/halocast/v1/rewind.ts";

/** Describes a file that this pod has built from the source's blocks. */
export function describeFile(name: string, bytes: Uint8Array): IndexedFile {
  return { name, size: bytes.length, digest: createHash("sha256").update(bytes).digest("base64url") };
}

/** Whether some bytes are a file's. It hashes in the thread pool, since many viewers may each want another file. */
export async function isIntact({ size, digest }: IndexedFile, bytes: Buffer<ArrayBuffer>): Promise<boolean> {
  return bytes.length === size && Buffer.from(await subtle.digest("SHA-256", bytes)).toString("base64url") === digest;
}
