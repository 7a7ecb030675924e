// Finds the size of a distribution's files. Nothing is asked over the network unless the user says so.
import { dirname, resolve } from "node:path";
import { Semaphore } from "../../common/base/semaphore.ts";
import type { FileEntry } from "../../common/model/file-origins.ts";
import { quotedPath } from "../../common/model/file-paths.ts";
import type { DistributionSpec } from "../../operator/api/distribution.ts";
import type { OriginFile } from "../../sidecar/files/origin/origin-file.ts";
import { Origins } from "../../sidecar/files/origin/origins.ts";
import { Retries } from "../../sidecar/files/origin/retries.ts";

const AT_ONCE = 16;
const LIMIT_MS = 60_000;

/** Reads sizes from the disk, and with `mayAsk` from the origins' headers and listings. It throws if one is unknown. */
export async function sizeOfFiles(
  { files, source }: DistributionSpec,
  manifest: string,
  mayAsk: boolean,
): Promise<number> {
  if (!mayAsk && files.some(({ url }) => !url.startsWith("file:")))
    throw new Error("has files whose size only their origin knows. Add --ask-origin to request it, or give --size.");
  // As under halocast run, relative paths and the Secret's folder are beside the manifest.
  const folder = dirname(resolve(manifest));
  const list = { files: files.map((entry) => placed(entry, folder)), trustedHosts: source.trustedHosts, s3: source.s3 };
  const origins = new Origins(list, source.secretName && resolve(folder, source.secretName), process.env);
  const stopping = new AbortController();
  const timer = setTimeout(() => stopping.abort(), LIMIT_MS);
  const { signal } = stopping;
  // A person is waiting, so a failure that the source would retry ends the search.
  const once = new Retries({ firstMs: 0, longestMs: 0 }, (problem) => {
    throw new Error(problem);
  });
  const requests = new Semaphore(AT_ONCE);
  const sizeOf = async (file: OriginFile): Promise<number> => {
    const describe = (): ReturnType<OriginFile["describe"]> =>
      once.run(quotedPath(file.path), () => file.describe(signal), signal);
    const size = file.size ?? (await requests.run(describe)).size;
    if (size === undefined) throw new Error(`The origin states no size for ${quotedPath(file.path)}.`);
    return size;
  };
  try {
    const sizes = await Promise.all((await origins.list(once, signal)).map(sizeOf));
    return sizes.reduce((sum, size) => sum + size, 0);
  } catch (error) {
    const cause = signal.aborted ? `The origins did not answer in ${LIMIT_MS / 1000} s.` : (error as Error).message;
    throw new Error(`has no known size. ${cause} Give --size.`, { cause: error });
  } finally {
    clearTimeout(timer);
    stopping.abort();
    origins.close();
  }
}

function placed(entry: FileEntry, folder: string): FileEntry {
  return /^file:[^/]/.test(entry.url) ? { ...entry, url: `file:${folder}/${entry.url.slice("file:".length)}` } : entry;
}
