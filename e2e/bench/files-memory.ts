// The most resident memory of an edge and of the source, by the size and the number of files. Each case has new processes.
import { statfsSync } from "node:fs";
import { tmpdir } from "node:os";
import { sendVersions } from "./file-runs.ts";
import { printRows, under } from "./targets.ts";

const LARGE = Number(process.env.LARGE_BYTES ?? 10e9);

const { bavail, bsize } = statfsSync(tmpdir());
if (bavail * bsize < 2.5 * LARGE) throw new Error(`${tmpdir()} is too small. Set LARGE_BYTES to less than ${LARGE}.`);
const mostOf = async (sizes) => (await sendVersions([10e9], [{ sizes, sourceUploadBps: 10e9 }]))[0].most;
const small = await mostOf(Array(10).fill(10e6));
const others = { [`${LARGE / 1e9} GB`]: await mostOf([LARGE]), "10,000 files": await mostOf(Array(10_000).fill(10e3)) };
for (const role of ["edge", "source"]) {
  console.log(`\nMeasured: the most resident memory of a transfer's ${role}`);
  printRows([
    ["100 MB in 10 files, MB", small[role] / 1e6],
    ...Object.entries(others).map(([name, most]) => [`${name}, over that`, most[role] / small[role], under(1.25)]),
  ]);
}
