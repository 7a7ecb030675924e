import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, onTestFailed, test } from "vitest";
import { freeUdpPort } from "../support/encoder.ts";
import { encode, expectExact, runChannel, SECOND, watch } from "../support/fixtures.ts";
import { scrape } from "../support/metrics.ts";
import { scratchFolder } from "../support/scratch.ts";
import { need } from "../support/tools.ts";

const TURNCOAT = fileURLToPath(new URL("../support/turncoat.js", import.meta.url));

test.for([
  ["MultiTree", ["Forge", "Deny", "Slander"]],
  ["Hypercube", ["Replay", "Withhold", "Stint"]],
])(
  "in a %s, a fifth that %j are put out, and the rest play exact bytes on time",
  async ([topology, kinds], context) => {
    need(context, "ffmpeg");
    const [port, folder] = [await freeUdpPort(), scratchFolder()];
    const spec = {
      source: { url: `udp://127.0.0.1:${port}`, bitrate: "1M", upload: "3M" },
      overlay: { topology },
      edge: { replicas: 15, upload: "1.3M" },
      scaling: { period: "1s" },
    };
    const channel = runChannel(spec, [process.execPath, TURNCOAT], { ...process.env, TURNCOAT_FOLDER: folder });
    onTestFailed(() => console.error(channel.stderr));
    const edges = await channel.edges();
    const encoder = await encode({ port });
    await channel.until("Ready", () => channel.condition("Ready")?.status === "True");
    const viewers = watch(edges);
    await Promise.all(viewers.map((viewer) => viewer.receive(4 * SECOND)));

    const sent = await Promise.all(
      edges.map(async ({ http }) => (await scrape(http)).sum("halocast_sent_bytes_total")),
    );
    const ranked = edges.toSorted((a, b) => sent[edges.indexOf(b)] - sent[edges.indexOf(a)]);
    const [cheats, honest] = [ranked.slice(0, 3), ranked.slice(3)];
    const missed = async () => {
      const scraped = await Promise.all(honest.map(({ http }) => scrape(http)));
      return scraped.map(
        (one) =>
          one.sum("halocast_blocks_total", { outcome: "lost" }) + one.sum("halocast_blocks_total", { outcome: "late" }),
      );
    };
    const missedBefore = await missed();
    cheats.forEach(({ name, pid }, index) => {
      writeFileSync(join(folder, String(pid)), JSON.stringify({ kind: kinds[index], name }));
      process.kill(pid, "SIGUSR2");
    });

    const isOut = ({ name }) =>
      channel.stderr
        .split("\n")
        .some(
          (line) => line.includes(`peer="${name}"`) && /blacklisted an edge|expelled an edge.* seconds=80/.test(line),
        );
    await channel.until("the cheats to be out", () => cheats.every(isOut));
    await expectExact(
      honest.map((edge) => viewers[edges.indexOf(edge)]),
      encoder,
    );
    expect(await missed()).toEqual(missedBefore);
    expect(honest.filter(isOut)).toEqual([]);
    await channel.until("the status to count them", () => channel.status.overlay.blacklistedEdges >= 2);
  },
);
