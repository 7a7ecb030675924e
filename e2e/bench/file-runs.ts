import { sum } from "../support/metrics.ts";
import { runIsolated } from "../support/namespaces.ts";

/** Sends each version in turn to edges with these uploads. See files-inside.ts. */
export function sendVersions(uploads, versions) {
  return runIsolated(new URL("./files-inside.ts", import.meta.url), { uploads, versions });
}

/** The time that no scheme can beat (Sweha, 3.2), with no angels. */
export function boundSeconds(uploads, { sizes, sourceUploadBps, edgeDownloadBps }) {
  const swarmBps = (sourceUploadBps + sum(uploads)) / uploads.length;
  return (8 * sum(sizes)) / Math.min(sourceUploadBps, edgeDownloadBps || Infinity, swarmBps);
}

export const EQUAL = Array(8).fill(6e6);
export const UNEQUAL = [1e6, 1e6, 2e6, 4e6, 4e6, 8e6, 12e6, 16e6];
