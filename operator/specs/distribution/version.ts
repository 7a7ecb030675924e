import { createHash } from "node:crypto";
import type { Distribution } from "../../api/distribution.ts";

/**
 * Names the version that a spec asks for. `fingerprint` is that of the pool's root: another root signs with another
 * key, and one name must never have two.
 */
export function versionOf({ metadata, spec }: Distribution, fingerprint: string): string {
  const files = spec.files.map(({ url, sha256, path }) => [url, sha256?.toLowerCase(), path]);
  const named = [metadata.uid, metadata.name, fingerprint, spec.revision, files];
  return createHash("sha256").update(JSON.stringify(named)).digest("hex").slice(0, 16);
}
