import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { onTestFinished, test } from "vitest";
import { clip, send } from "../support/encoder.ts";
import { runChannel } from "../support/fixtures.ts";
import { reservePort } from "../support/ports.ts";
import { expectToSurviveStall, READY_BACKUP } from "../support/source-stall.ts";
import { need } from "../support/tools.ts";

const channelOn = (url: string) =>
  runChannel({ source: { url, bitrate: "1M", upload: "6M", backup: READY_BACKUP }, scaling: { period: "1s" } });

test.for([
  ["rtmp", "/live/key", ["-f", "flv"]],
  ["srt", "", ["-f", "mpegts"]],
  ["rtsp", "/key", ["-f", "rtsp", "-rtsp_transport", "tcp"]],
])("a stall of the source loses nothing of a publisher over %s", async ([scheme, path, format], context) => {
  need(context, "ffmpeg");
  const url = `${scheme}://127.0.0.1:${await reservePort()}${path}`;
  const channel = channelOn(`${url}?listen=1`);
  await channel.says("publisher is on", "InputDegraded");
  onTestFinished(send(await clip(), ...format, url).stop);
  await expectToSurviveStall(channel);
});

test("a stall of the source loses nothing of a live stream over http", async (context) => {
  need(context, "ffmpeg");
  const args = ["-v", "quiet", "-re", "-stream_loop", "-1", "-i", await clip(), "-c", "copy", "-f", "mpegts", "-"];
  const origin = createServer((_request, response) => {
    const ffmpeg = spawn("ffmpeg", args, { stdio: ["ignore", "pipe", "ignore"] });
    ffmpeg.stdout.pipe(response).on("close", () => ffmpeg.kill("SIGKILL"));
  });
  await once(origin.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => origin.close().closeAllConnections());
  await expectToSurviveStall(channelOn(`http://127.0.0.1:${(origin.address() as AddressInfo).port}/live.ts`));
});
