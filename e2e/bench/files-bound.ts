// The time to 8 real edges over the bound, where each of its three terms binds. Each bound is 20 s.
import { boundSeconds, EQUAL, sendVersions, UNEQUAL } from "./file-runs.ts";
import { atMost, printRows } from "./targets.ts";

const CASES = {
  "the swarm's upload binds": { sizes: [20e6], sourceUploadBps: 16e6 },
  "the source's upload binds": { sizes: [10e6], sourceUploadBps: 4e6 },
  "the download binds": { sizes: [10e6], sourceUploadBps: 16e6, edgeDownloadBps: 4e6 },
};

for (const [name, uploads] of Object.entries({ equal: EQUAL, unequal: UNEQUAL })) {
  const results = await sendVersions(uploads, Object.values(CASES));
  console.log(`\nMeasured: time over the bound, for 8 edges with ${name} uploads`);
  printRows(
    Object.entries(CASES).map(([term, version], index) => [
      term,
      results[index].seconds / boundSeconds(uploads, version),
      atMost(1.1),
    ]),
  );
}
