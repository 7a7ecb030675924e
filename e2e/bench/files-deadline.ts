// The operator is given 0.7 of the time that 6 real edges would need with no angels.
import { serveGenerated } from "../support/generated-files.ts";
import { LocalFiles } from "../support/local-files.ts";
import { scrape, sum } from "../support/metrics.ts";
import { ifUnreachable } from "../support/until.ts";
import { angelExcessRows } from "./angel-excess.ts";
import { boundSeconds } from "./file-runs.ts";
import { atMost, printRows } from "./targets.ts";
import { scoped } from "./usage.ts";

const [EDGES, EDGE_BPS, SOURCE_BPS, BYTES] = [6, 1e6, 6e6, 22e6];

await scoped(async (defer) => {
  const origin = await serveGenerated();
  defer(origin.stop);
  const run = new LocalFiles({ replicas: EDGES, upload: EDGE_BPS });
  defer(() => run.stop());
  const edges = await run.edges();
  await run.ready();

  const seconds = 0.7 * boundSeconds(Array(EDGES).fill(EDGE_BPS), { sizes: [BYTES], sourceUploadBps: SOURCE_BPS });
  const startedAtMs = Date.now();
  const films = {
    files: [{ url: origin.urlOf("film", BYTES) }],
    deadline: new Date(startedAtMs + 1000 * seconds).toISOString(),
    source: { upload: SOURCE_BPS },
    angels: { max: 2, upload: "20M" },
  };
  run.save({ distributions: { films } });
  /** By process, since an angel may go before the end. */
  const angels = new Map();
  await run.until("the files", async () => {
    for (const { pid, http } of run.podsOf("films", "angel")) {
      const metrics = await scrape(http).catch(ifUnreachable);
      if (metrics?.text.includes("halocast_transfer_bytes_total{")) angels.set(pid, metrics);
    }
    for (const { http } of edges) if (!(await fetch(`${http}/files/films/film`, { method: "HEAD" })).ok) return false;
    return true;
  });
  const tookSeconds = (Date.now() - startedAtMs) / 1000;
  const moved = (all, direction) => sum([...all].map((one) => one.sum("halocast_transfer_bytes_total", { direction })));
  const sentBy = async (pods) => moved(await Promise.all(pods.map(({ http }) => scrape(http))), "sent");
  const sent = {
    source: await sentBy(run.podsOf("films", "source")),
    edges: await sentBy(edges),
    angels: moved(angels.values(), "sent"),
  };
  console.log(`\nMeasured: a deadline of ${seconds.toFixed(0)} s, which is 0.7 of the time with no angels`);
  printRows([
    ["time, over the deadline", tookSeconds / seconds, atMost(1)],
    ...angelExcessRows({
      ...{ edges: EDGES, bytes: BYTES, sourceBps: SOURCE_BPS, edgeBps: EDGE_BPS },
      ...{ deadlineSeconds: seconds, seconds: tookSeconds, sent, angelReceived: moved(angels.values(), "received") },
    }),
  ]);
});
