import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { encode, udpChannel } from "../support/fixtures.ts";
import { scrape } from "../support/metrics.ts";
import { bytesAt } from "../support/playback.ts";
import { probeFromStart, rewindNames } from "../support/rewind.ts";
import { scratchFolder } from "../support/scratch.ts";
import { need } from "../support/tools.ts";

test("an edge that joins after the event serves all of it, as an edge that saw it does", async (context) => {
  need(context, "ffmpeg", "ffprobe");
  const temporary = scratchFolder();
  const playout = { rewind: "10m", targetDuration: "1s", rewindSize: { edge: "1Mi" } };
  const spec = { playout, edge: { replicas: 1 }, qos: { latency: "4s" } };
  const { channel, port, edges } = await udpChannel(spec, { env: { ...process.env, TMPDIR: temporary } });
  const [early] = edges;
  const encoder = await encode({ port, kbps: 1600 });
  await channel.until("a first segment", async () => (await rewindNames(early.http)).length > 0);
  const [first] = await rewindNames(early.http);
  const expected = await bytesAt(`${early.http}/segments/${first}`);
  await channel.until("more than an edge's disk holds", async () => (await rewindNames(early.http)).length >= 8);
  await encoder.stop();
  await channel.until("the input to be missed", () => channel.condition("Ready").status === "False");

  channel.edit({ edge: { replicas: 2 } });
  const late = (await channel.edges()).find(({ pid }) => pid !== early.pid);
  const names = await rewindNames(late.http);
  expect([names, first]).toEqual([await rewindNames(early.http), expect.stringMatching(/-1\.ts$/)]);
  expect((await bytesAt(`${late.http}/segments/${first}`)).equals(expected)).toBe(true);
  expect(String(await bytesAt(`${late.http}/rewind.m3u8`))).toMatch(/#EXT-X-START:TIME-OFFSET=0\n.*\nrewind-0.m3u8\n/s);
  expect(String(await bytesAt(`${late.http}/live.m3u8`))).toContain(first);
  expect(await probeFromStart(`${late.http}/rewind.m3u8`, 175)).toEqual({ frames: 175, errors: "", isInOrder: true });

  const [root] = readdirSync(temporary).filter((name) => name.startsWith("halocast-rewind-"));
  const filesOf = (name, role) => readdirSync(join(temporary, root, name, `test-${role}-v1`, "segments"));
  expect(filesOf("test-store-0", "store").sort()).toEqual(names.toSorted());
  expect(filesOf(early.name, "edge").length).toBeLessThan(names.length);
  for (const { http } of [early, late])
    expect((await scrape(http)).sum("halocast_rewind_disk_bytes")).toSatisfy((bytes) => bytes > 0 && bytes <= 2 ** 20);
  expect(channel.condition("RewindDegraded")).toBeUndefined();
  await channel.stop();
  expect(existsSync(join(temporary, root))).toBe(false);
});
