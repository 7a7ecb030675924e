// Halocast, and then libtorrent, send the same bytes to the same 8 machines, whose uplinks tc holds.
import { attempt } from "../support/tools.ts";
import { boundSeconds, EQUAL, sendVersions, UNEQUAL } from "./file-runs.ts";
import { PYTHON } from "./rivals/libtorrent.ts";
import { printRows, under } from "./targets.ts";

const VERSION = { sizes: [20e6], sourceUploadBps: 16e6, isShaped: true, hasRival: true };

if ((await attempt(PYTHON, ["-c", "import libtorrent"])).code !== 0)
  throw new Error("This benchmark needs libtorrent. Install Debian's python3-libtorrent.");
for (const [name, uploads] of Object.entries({ equal: EQUAL, unequal: UNEQUAL })) {
  const [{ seconds, rivalSeconds }] = await sendVersions(uploads, [VERSION]);
  console.log(`\nMeasured: 8 edges with ${name} uploads behind tc, beside libtorrent`);
  printRows([
    ["Halocast, over the bound", seconds / boundSeconds(uploads, VERSION)],
    ["libtorrent, over the bound", rivalSeconds / boundSeconds(uploads, VERSION)],
    ["Halocast, over libtorrent", seconds / rivalSeconds, under(1)],
  ]);
}
