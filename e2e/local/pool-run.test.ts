import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { isAlive } from "../support/local-channel.ts";
import { plays, pooled, poolManifest, runPool } from "../support/local-pool.ts";

test("a pool waits for nobody, and its channels come and go while its pods run on", async () => {
  const run = runPool(undefined, { news: pooled({ playout: { rewind: "30s" }, portal: { replicas: 1 } }) });
  await run.until("the missing pool", () => run.conditionOf("news")?.reason === "PoolMissing");
  expect(run.pods.size).toBe(0);

  run.save({ pool: { storage: { path: "disk" } } });
  const [edge] = await run.edges();
  await run.ready();
  await run.until("news to play", () => plays(edge, "/channels/news"));
  const own = run.podsOf("shops");
  expect(own.map(({ name }) => name).sort()).toEqual(["shops-edge-0", "shops-registrar-0"]);
  expect(run.podsOf("news", "edge")).toEqual([]);
  expect(run.statusOf("news").edges).toBe(1);
  await run.until("a lasting folder", () => existsSync(join(run.folder, "disk/shops-edge-0/rewind/shops-channels")));

  const link = run.statusOf("news").portal.url;
  const offered = async () => (await (await fetch(`${link}choice`)).json()).edges[0];
  expect(await run.until("the portal to offer the edge", offered)).toEqual({ url: `${edge.http}/channels/news/` });
  const [variant] = /^via\/.*/m.exec(await (await fetch(`${link}live.m3u8`)).text());
  const playlist = await fetch(link + variant);
  expect([playlist.url, await playlist.text()]).toEqual([
    expect.stringContaining(`${edge.http}/channels/news/`),
    expect.stringContaining("#EXTINF"),
  ]);

  const news = run.podsOf("news");
  writeFileSync(run.file, poolManifest({ replicas: -1 }, { sport: pooled() }));
  await run.until("a refusal", () => run.events.some(({ event }) => event === "refused"));
  expect(await plays(edge, "/channels/news")).toBe(true);

  run.save({ channels: { sport: pooled() } });
  await run.until("sport to play", () => plays(edge, "/channels/sport"));
  await run.until("news to be gone", () => run.statusOf().channelNames.join() === "sport");
  expect(news.filter(({ pid, role }) => role !== "registrar" && isAlive(pid))).toEqual([]);
  expect(run.events).toContainEqual({ event: "removed", kind: "StreamChannel", name: "news" });
  expect(await plays(edge, "/channels/news")).toBe(false);

  run.save({ channels: {} });
  await run.until("an empty pool", () => run.statusOf().channels === 0);
  expect(run.conditionOf("shops").status).toBe("True");
  expect((await fetch(`${edge.http}/readyz`)).status).toBe(200);
  expect(run.podsOf("shops")).toEqual(own);
});
