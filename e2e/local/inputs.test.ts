import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { createServer } from "node:http";
import { connect } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { seededRandom } from "../../common/base/random.ts";
import { expectNoExit } from "../support/absence.ts";
import { clip, send } from "../support/encoder.ts";
import { encode, expectExact, liveChannel, runChannel, udpChannel, watch } from "../support/fixtures.ts";
import { scrape } from "../support/metrics.ts";
import { decode, playlistOf } from "../support/playback.ts";
import { need, output } from "../support/tools.ts";

const decodesCleanly = async ({ http }) =>
  expect(await decode(`${http}/live.ts`, 75)).toEqual({ code: 0, errors: "", frames: 75 });

test("an rtp: source takes ffmpeg's RTP", async (context) => {
  need(context, "ffmpeg");
  const { port, edges } = await udpChannel({}, { scheme: "rtp" });
  onTestFinished(send(await clip(), "-f", "rtp_mpegts", `rtp://127.0.0.1:${port}?rtcpport=${port}`).stop);
  await decodesCleanly(edges[0]);
});

test("a udp: source joins a multicast group, and one edge pushes the stream to another", async (context) => {
  need(context, "ffmpeg", "unshare", "ip");
  const isolate = 'ip link set lo up multicast on && ip route add 239.0.0.0/8 dev lo src 127.0.0.1 && exec "$@"';
  const script = [process.execPath, "--import", "tsx", "e2e/local/multicast.ts"];
  expect(await output("unshare", ["--net", "--map-root-user", "sh", "-c", isolate, "sh", ...script])).toBe(
    "exact exact\n",
  );
});

test("an http: source follows a live origin, and reconnects when it breaks off", async (context) => {
  need(context, "ffmpeg");
  const path = await clip();
  const responses = [];
  const origin = createServer((_request, response) => {
    const ffmpeg = spawn("ffmpeg", [
      "-v",
      "quiet",
      "-re",
      "-stream_loop",
      "-1",
      "-i",
      path,
      "-c",
      "copy",
      "-f",
      "mpegts",
      "-",
    ]);
    responses.push(ffmpeg.stdout.pipe(response).on("close", () => ffmpeg.kill("SIGKILL")));
  });
  await once(origin.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => origin.close().closeAllConnections());
  const channel = runChannel({
    source: { url: `http://127.0.0.1:${origin.address().port}/live` },
    edge: { replicas: 2 },
  });
  const edges = await channel.edges();
  await decodesCleanly(edges[0]);
  expect(responses).toHaveLength(1);

  responses[0].destroy();
  await channel.until("a discontinuity", async () => (await playlistOf(edges[1].http)).discontinuityStarts.length > 0);
  await decodesCleanly(edges[1]);
});

test("a file: source is found beside the manifest once it exists, and loops", async (context) => {
  need(context, "ffmpeg");
  const channel = runChannel({ source: { url: "file:my clip.ts" } });
  await channel.until("the cause", () =>
    channel.condition("Ready")?.message.includes('"my clip.ts": there is no such file'),
  );
  await output("ffmpeg", [
    "-i",
    await clip(),
    "-t",
    "2.9",
    "-c",
    "copy",
    "-mpegts_m2ts_mode",
    "1",
    join(channel.folder, "my clip.ts"),
  ]);
  const [edge] = await channel.edges();
  await channel.until("two loops", async () => (await playlistOf(edge.http)).discontinuityStarts.length >= 2);
  expect(channel.condition("Ready").status).toBe("True");
});

test("ragged datagrams with garbage between the packets come out as the clean stream", async (context) => {
  need(context, "ffmpeg");
  const random = seededRandom(1);
  let position = 0;
  const disturb = (datagram) => {
    const boundary = (188 - (position % 188)) % 188;
    position += datagram.length;
    const garbage = Buffer.from(
      Array.from({ length: random() < 0.2 ? random() * 300 : 0 }, () => 0x80 + random() * 128),
    );
    const dirty =
      boundary > datagram.length
        ? datagram
        : Buffer.concat([datagram.subarray(0, boundary), garbage, datagram.subarray(boundary)]);
    const cut = Math.floor(random() * dirty.length);
    return [dirty.subarray(0, cut), dirty.subarray(cut)];
  };
  const { channel, encoder, viewers } = await liveChannel({ edge: { replicas: 2 } }, { disturb });
  await expectExact(viewers, encoder, 5);
  expect(await channel.total("source", "halocast_input_dropped_bytes_total")).toBeGreaterThan(1000);
});

test("the status tells a silent encoder from a wrong one, and the channel recovers from both", async (context) => {
  need(context, "ffmpeg");
  const { channel, port, edges } = await udpChannel({});
  await channel.says(`No input: nothing arrives on UDP port ${port}`);

  const socket = createSocket("udp4");
  const noise = setInterval(
    () =>
      socket.send(
        randomBytes(1000).map((byte) => byte | 0x80),
        port,
        "127.0.0.1",
      ),
    20,
  );
  onTestFinished(() => (clearInterval(noise), socket.close()));
  await channel.says("what arrives is not MPEG-TS");
  clearInterval(noise);

  const first = await encode({ port });
  await expectExact(watch(edges), first);
  await first.stop();
  await channel.says("nothing arrives");
  expect(channel.condition("Ready")).toMatchObject({ status: "False", reason: "InputMissing" });

  const second = await encode({ port });
  await channel.until("a discontinuity", async () => (await playlistOf(edges[0].http)).discontinuityStarts.length > 0);
  await expectExact(watch(edges), second);
  await expectNoExit(channel);
});

test("viewers that stop reading are dropped, while another gets every byte", async (context) => {
  need(context, "ffmpeg");
  const fast = { source: { bitrate: "8M", upload: "24M" } };
  const { channel, edges, encoder, viewers } = await liveChannel(fast, { muxer: ["-muxrate", "8M"] });
  const { http } = edges[0];
  const stalled = Array.from({ length: 50 }, () =>
    connect(new URL(http).port, "127.0.0.1").on("error", () => undefined),
  );
  onTestFinished(() => stalled.forEach((socket) => socket.destroy()));
  for (const socket of stalled) socket.pause().write("GET /live.ts HTTP/1.1\r\nHost: edge\r\n\r\n");

  await channel.until(
    "all to be dropped",
    async () => (await scrape(http)).sum("halocast_dropped_viewers_total") === 50,
  );
  await expectExact(viewers, encoder);
  const metrics = await scrape(http);
  expect(metrics.sum("halocast_viewers")).toBe(1);
});
