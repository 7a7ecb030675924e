// Runs in a network namespace with no way out. It sends each version to the same edges, and prints what each took.
import { FileLab } from "../support/file-lab.ts";
import { libtorrentSeconds } from "./rivals/libtorrent.ts";
import { cpuSeconds, residentBytes } from "./usage.ts";

/** The share of a link's rate that TCP can deliver: a full Ethernet frame of 1,514 bytes carries 1,448. */
const GOODPUT = 1448 / 1514;

const { uploads, versions } = JSON.parse(process.argv[2]);
const lab = await FileLab.open();
try {
  await lab.addEdges(uploads);
  const pids = lab.edges.map(({ pod }) => pod.child.pid);
  const results = [];
  for (const { sizes, sourceUploadBps, edgeDownloadBps = 0, isShaped, hasRival } of versions) {
    if (isShaped) {
      await lab.limit(lab.source, { uploadBps: sourceUploadBps / GOODPUT });
      for (const edge of lab.edges) await lab.limit(edge, { uploadBps: edge.uploadBps / GOODPUT });
    }
    await lab.startSource(sizes, { sourceUploadBps, edgeDownloadBps });
    // libtorrent's seed, too, has read and hashed its file before its time begins.
    if (hasRival)
      await lab.until("the source's file", async () => (await lab.report())?.transfer?.sourceHeldBytes === sizes[0]);
    const most = { edge: 0, source: 0 };
    const sampling = setInterval(() => {
      most.edge = Math.max(most.edge, ...pids.map(residentBytes));
      most.source = Math.max(most.source, residentBytes(lab.source.pod.child.pid));
    }, 200);
    const [startedAtMs, cpuBefore] = [performance.now(), cpuSeconds(...pids)];
    await lab.announce();
    await lab.untilServed(sizes.length - 1, 3_600_000).finally(() => clearInterval(sampling));
    const [seconds, cpu] = [(performance.now() - startedAtMs) / 1000, cpuSeconds(...pids) - cpuBefore];
    const [sent, received] = await Promise.all(
      ["sent", "received"].map((direction) => lab.metric("halocast_transfer_bytes_total", { direction })),
    );
    const rivalSeconds = hasRival ? await libtorrentSeconds(lab, lab.listed.version, sizes[0]) : undefined;
    results.push({ seconds, cpu, most, sent, received, rivalSeconds });
  }
  console.log(JSON.stringify(results));
} finally {
  await lab.close();
}
