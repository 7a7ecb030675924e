// The stored form of the operator's documents: JSON in gzip, with the number of its format.
import { gunzipSync, gzipSync } from "node:zlib";
import type { z } from "zod";

export interface Format<Value> {
  readonly version: number;
  readonly schema: z.ZodType<Value>;
  /** The most JSON that is unpacked. */
  readonly maxJsonBytes: number;
}

export function encodeVersioned<Value extends object>({ version }: Format<Value>, value: Value): Buffer {
  return gzipSync(JSON.stringify({ version, ...value }));
}

/** Reads a document. It returns "newer" for one in the format of a later release. */
export function decodeVersioned<Value>(format: Format<Value>, bytes: Uint8Array): Value | "damaged" | "newer" {
  try {
    const text = gunzipSync(bytes, { maxOutputLength: format.maxJsonBytes }).toString();
    const stored = JSON.parse(text) as { version: number };
    if (stored.version > format.version) return "newer";
    return stored.version === format.version ? format.schema.parse(stored) : "damaged";
  } catch {
    return "damaged";
  }
}
