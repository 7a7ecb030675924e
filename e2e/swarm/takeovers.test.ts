// One source takes over from another on real processes, while every edge is watched.
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { Origin } from "../../sidecar/media/testing/origin.ts";
import { expectNotLogged } from "../support/absence.ts";
import { clip, LIGHT_BPS, LIGHT_STREAM, send } from "../support/encoder.ts";
import { encode, expectExact, runChannel, watch } from "../support/fixtures.ts";
import { HttpOrigin } from "../support/http-origin.ts";
import { bytesAt, decode, follow } from "../support/playback.ts";
import { reservePort } from "../support/ports.ts";
import { scratchFolder } from "../support/scratch.ts";
import { isConnectedTo, settledSources, SOURCE_FAULTS, strike } from "../support/source-faults.ts";
import { need } from "../support/tools.ts";
import { IS_FULL } from "../support/matrix.ts";

/** The promise holds at 2 s, which only a machine that runs nothing else can show. */
const QOS = IS_FULL ? { qos: { latency: "2s" } } : {};
const UP = "The pods and the input are up";
const FAST = { scaling: { period: "1s" }, ...QOS };

/** Follows each edge's playlist. The result checks them, and returns the discontinuities that the first has listed. */
function followPlaylists(channel, edges) {
  const followed = edges.map(({ http }) => follow(`${http}/live.m3u8`, onTestFinished));
  return async () => {
    const wanted = followed.map((segments) => segments().length + 2);
    await channel.until("two more segments", () => followed.every((segments, at) => segments().length >= wanted[at]));
    const { uri } = followed[0]().at(-2);
    const copies = await Promise.all(edges.map(({ http }) => bytesAt(`${http}/${uri}`)));
    expect(copies.filter((copy) => copy.length < 1000 || !copy.equals(copies[0]))).toEqual([]);
    return followed.map((segments) => segments().filter(({ discontinuity }) => discontinuity).length);
  };
}

test("with feeds 450 ms apart, no fault of either source costs a byte or a segment, across the wrap of the timestamps", async (context) => {
  need(context, "ffmpeg");
  const origin = await HttpOrigin.start(450);
  onTestFinished(() => origin.stop());
  const source = { url: origin.url, replicas: 2, bitrate: LIGHT_BPS, upload: "2M", backup: { url: "sample:" } };
  const muxer = [...LIGHT_STREAM.muxer, "-output_ts_offset", String(2 ** 33 / 90_000 - 30)];
  const encoder = await encode({ ...LIGHT_STREAM, muxer, disturb: origin.take });
  const channel = runChannel({ source, edge: { replicas: 3, upload: "1M" }, ...FAST });
  const edges = await channel.edges();
  await settledSources(channel);
  const viewers = watch(edges);
  const discontinuities = followPlaylists(channel, edges);
  await expectExact(viewers, encoder, 1);

  const inputFails = async (_channel, { active, standby }) => {
    origin.isRefusing = true;
    origin.readers.find(({ socket }) => isConnectedTo(active, socket)).destroy();
    await channel.until("the handover", () => channel.status.source?.active === standby.name);
    await channel.says("it has only the backup", "StandbyReady");
    origin.isRefusing = false;
  };
  for (const fault of [...Object.values(SOURCE_FAULTS), inputFails]) {
    await strike(channel, fault);
    await expectExact(viewers, encoder, 1);
  }
  expect(await discontinuities()).toEqual([0, 0, 0]);
  expect(await channel.total("source", "halocast_source_active")).toBe(1);
  expectNotLogged(channel.stderr, "blacklisted an edge");
});

test("an HLS origin's segments go on unbroken when the only source is edited, and when one of two is killed", async (context) => {
  need(context, "ffmpeg");
  const [origin, folder] = [await Origin.start(onTestFinished), scratchFolder()];
  const hls = ["-f", "hls", "-hls_time", "1", "-hls_list_size", "10", "-hls_flags", "temp_file", `${folder}/live.m3u8`];
  onTestFinished(send(await clip(LIGHT_STREAM), ...hls).stop);
  const fileAt = (path) => (existsSync(join(folder, path)) ? readFileSync(join(folder, path)) : undefined);
  origin.files.get = fileAt;
  const source = { url: origin.url("/live.m3u8"), bitrate: LIGHT_BPS };
  const channel = runChannel({ source, edge: { replicas: 2 }, scaling: FAST.scaling });
  const edges = await channel.edges();
  await channel.says(UP);
  const discontinuities = followPlaylists(channel, edges);
  const segments = follow(`${edges[0].http}/live.m3u8`, onTestFinished);
  await discontinuities();

  const [old] = channel.role("source");
  channel.edit({ source: { url: origin.url("/live.m3u8?edited") } });
  await channel.successorOf(old);
  expect(await discontinuities()).toEqual([0, 0]);
  channel.edit({ source: { replicas: 2 } });
  await strike(channel, SOURCE_FAULTS["the active source is killed"]);
  expect(await discontinuities()).toEqual([0, 0]);

  // The edge's last segments span the takeover, and are the origin's, in its order.
  const files = [];
  for (let number = 0; fileAt(`live${number}.ts`); number++) files.push(fileAt(`live${number}.ts`));
  const last = await Promise.all(
    segments()
      .slice(-6)
      .map(({ uri }) => bytesAt(`${edges[0].http}/${uri}`)),
  );
  const numbers = last.map((bytes) => files.findIndex((file) => file.equals(bytes)));
  expect(numbers).toEqual(last.map((_, index) => Math.max(0, numbers[0]) + index));
});

test("the only source outlives a wrong edit and a crash, and hands over to unlike bytes with no segment lost", async (context) => {
  need(context, "ffmpeg");
  const origin = await HttpOrigin.start(0);
  onTestFinished(() => origin.stop());
  await encode({ ...LIGHT_STREAM, disturb: origin.take });
  const channel = runChannel({ source: { url: origin.url, bitrate: LIGHT_BPS }, ...FAST });
  const [edge] = await channel.edges();
  await channel.says(UP);
  const [old] = channel.role("source");
  channel.edit({ source: { programme: 7 } });
  await channel.until("the cause", () => channel.status.source.standby?.obstacle?.includes("it has no input"));
  process.kill(old.pid, "SIGKILL");
  await channel.successorOf(old);
  await channel.until("the old spec", () => channel.status.source?.active === old.name);
  await watch([edge])[0].receive(LIGHT_BPS / 2);

  const segments = follow(`${edge.http}/live.m3u8`, onTestFinished);
  const { length: before } = await channel.until("a playlist", () => segments().length > 0 && segments());
  channel.edit({ source: { url: "sample:", programme: undefined } });
  const after = await channel.until("a segment after the discontinuity", () => {
    const later = segments().slice(before);
    return later.slice(0, -1).some(({ discontinuity }) => discontinuity) && later;
  });
  const answers = await Promise.all(after.slice(-5).map(({ uri }) => fetch(`${edge.http}/${uri}`)));
  expect(answers.filter(({ ok }) => !ok).map(({ url }) => url)).toEqual([]);
});

test("an RTMP encoder with one connection reconnects to the standby, and viewers get one discontinuity", async (context) => {
  need(context, "ffmpeg");
  const port = await reservePort();
  const source = { url: `rtmp://127.0.0.1:${port}/live/a-long-enough-key?listen=1`, replicas: 2, bitrate: LIGHT_BPS };
  const channel = runChannel({ source, ...FAST });
  const edges = await channel.edges();
  const path = await clip(LIGHT_STREAM);
  let [encoder, isOver] = [undefined, false];
  onTestFinished(() => ((isOver = true), encoder.stop()));
  void (async () => {
    while (!isOver) await (encoder = send(path, "-v", "quiet", "-f", "flv", source.url.split("?")[0])).closed;
  })();
  await channel.says(UP);
  const discontinuities = followPlaylists(channel, edges);
  const [viewer] = watch(edges);
  expect(await discontinuities()).toEqual([0]);

  await SOURCE_FAULTS["the active source is killed"](channel, await settledSources(channel, "AwaitsEncoder"));
  await viewer.receive(LIGHT_BPS / 8);
  expect(await discontinuities()).toEqual([1]);
  expect(await decode(`${edges[0].http}/live.ts`, 25)).toEqual({ code: 0, errors: "", frames: 25 });
});
