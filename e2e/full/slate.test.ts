// A pool's edge that is cut off from a channel, in real time, as players and ffprobe see it.
import { execFileSync } from "node:child_process";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { get } from "node:http";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";
import { shop } from "../../sidecar/files/store/testing/shop.ts";
import { PlaylistHistory } from "../../sidecar/media/testing/playlist-rules.ts";
import { TestPool } from "../../sidecar/roles/testing/test-pool.ts";
import { scratchFile, scratchFolder } from "../support/scratch.ts";
import { need } from "../support/tools.ts";

const SLATE_WIDTH = 96;
const soon = (check) => vi.waitFor(check, { timeout: 60_000, interval: 200 });
const textOf = async (url) => (await fetch(url)).text();

function encoded(name) {
  const path = join(scratchFolder(), name);
  const inputs = `-f lavfi -i testsrc=s=${SLATE_WIDTH}x64:r=25:d=3 -f lavfi -i sine=d=3`;
  execFileSync("ffmpeg", [...`-v error ${inputs} -pix_fmt yuv420p -c:v libx264 -g 25 -c:a aac`.split(" "), path]);
  return readFileSync(path);
}

/** The runs of decoded pictures in a stream, each as "live" or "slate". */
function picturesIn(chunks) {
  const args = "-v quiet -select_streams v:0 -show_entries frame=width -of default=nw=1:nk=1".split(" ");
  const widths = execFileSync("ffprobe", [...args, scratchFile("seen.ts", Buffer.concat(chunks))], {
    encoding: "utf8",
  });
  const kinds = widths.match(/\d+/g).map((width) => (Number(width) === SLATE_WIDTH ? "slate" : "live"));
  return kinds.filter((kind, index) => kind !== kinds[index - 1]);
}

/** Watches by MPEG-TS and by HLS at once, and holds each playlist to the rules. */
function watch(base) {
  const seen = { stream: [], segments: new Map(), breaches: [], isOver: false };
  const request = get(`${base}/live.ts`, (response) =>
    response.on("data", (chunk) => seen.stream.push(chunk)).on("error", () => undefined),
  ).on("error", () => undefined);
  const history = new PlaylistHistory();
  const reloading = (async () => {
    for (; !seen.isOver; await sleep(300)) {
      const response = await fetch(`${base}/live.m3u8`);
      const text = await response.text();
      if (!response.ok) seen.breaches.push(`${response.status} ${text}`);
      else seen.breaches.push(...history.read(text));
      for (const uri of text.match(/^segments\/.*/gm) ?? []) {
        if (seen.segments.has(uri)) continue;
        const segment = await fetch(`${base}/${uri}`);
        if (!segment.ok) seen.breaches.push(`${segment.status} ${uri}`);
        seen.segments.set(uri, Buffer.from(await segment.arrayBuffer()));
      }
    }
  })();
  const last = (count) => [...seen.segments.keys()].slice(-count);
  seen.untilLast = (count, pattern) =>
    soon(() => expect(last(count).filter((uri) => pattern.test(uri))).toHaveLength(count));
  seen.stop = () => ((seen.isOver = true), request.destroy(), reloading);
  onTestFinished(() => seen.stop().catch(() => undefined));
  return seen;
}

test.for([
  ["slate.mp4", {}],
  ["slate.ts", { onDemand: { lingerMs: 5000, mayLend: false } }],
])("an edge loops %s while it is cut off, and after a restart with no WAN", async ([path, settings], context) => {
  need(context, "ffmpeg", "ffprobe");
  const disk = shop();
  await disk.deliver("v1", { [path]: encoded(path), "notes.txt": Buffer.from("Not a film.") });
  await disk.edge.close();
  const filesFolder = join(disk.root, "edge");
  const box = createSocket("udp4");
  await once(box.bind(0, "127.0.0.1"), "listening");
  onTestFinished(() => box.close());
  const pushed = [];
  box.on("message", (datagram) => pushed.push(datagram));
  const pushes = settings.onDemand
    ? []
    : [{ url: `udp://127.0.0.1:${box.address().port}`, zone: "", fromEveryEdge: true }];
  const pool = await TestPool.start();
  const news = await pool.addChannel("news", { ...settings, pushes });
  const edge = await pool.addEdge("shop", { filesFolder });
  const nameSlate = (path) =>
    pool.steer({ channels: [{ ...pool.settings.channels[0], slate: { distribution: "films", path } }] });
  const untilFault = (problem) =>
    soon(async () => expect((await pool.steer()).slateFaults?.items[0].problem ?? "none").toMatch(problem));
  for (const [name, problem] of [
    ["gone.mp4", /does not have the file/],
    ["notes.txt", /not MPEG-TS/],
    [path, /^none$/],
  ]) {
    await nameSlate(name);
    await untilFault(problem);
    expect(await edge.metric("slate_ready")).toBe(Number(name === path));
  }

  const base = `${edge.http}/channels/news`;
  const viewer = watch(base);
  await viewer.untilLast(2, /\/\d/);
  news.source.stop();
  await viewer.untilLast(4, /slate-/);
  expect(await textOf(`${base}/streamz`)).toMatch(/^slate: /);
  expect(await textOf(`${edge.http}/streamz`)).toMatch(/^news: slate/);
  expect(await edge.metric("carried_channels", { state: "slate" })).toBe(1);
  expect(await pool.steer()).toMatchObject({ watchingEdges: 1, stalledEdges: 1 });
  await news.startSource();
  await viewer.untilLast(3, /\/\d/);
  expect((await fetch(`${base}/streamz`)).status).toBe(200);
  await viewer.stop();
  expect(viewer.breaches).toEqual([]);
  for (const chunks of [viewer.stream, [...viewer.segments.values()], ...(pushes.length > 0 ? [pushed] : [])])
    expect(picturesIn(chunks)).toEqual(["live", "slate", "live"]);

  for (const pod of [edge, news.source, pool.registrar]) pod.stop();
  await sleep(200);
  pushed.length = 0;
  const rebooted = await pool.addEdge("shop", { filesFolder });
  expect(await textOf(`${rebooted.http}/channels.m3u`)).toContain("/channels/news/");
  const early = watch(`${rebooted.http}/channels/news`);
  await early.untilLast(2, /slate-/);
  await early.stop();
  expect(early.breaches).toEqual([]);
  for (const chunks of [early.stream, [...early.segments.values()], ...(pushes.length > 0 ? [pushed] : [])])
    expect(picturesIn(chunks)).toEqual(["slate"]);
});
