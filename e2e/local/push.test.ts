import { createSocket } from "node:dgram";
import { once } from "node:events";
import { expect, onTestFinished, test } from "vitest";
import { RtpReader } from "../../sidecar/media/ingest/rtp.ts";
import { freeUdpPort } from "../support/encoder.ts";
import { liveChannel, SECOND } from "../support/fixtures.ts";
import { scrape } from "../support/metrics.ts";
import { decode } from "../support/playback.ts";
import { need } from "../support/tools.ts";
import { compare } from "../support/viewer.ts";

async function box(scheme) {
  const socket = createSocket({ type: "udp4", recvBufferSize: 2 ** 22 }).bind(0, "127.0.0.1");
  await once(socket, "listening");
  onTestFinished(() => socket.close());
  const datagrams = [];
  socket.on("message", (datagram) => datagrams.push(datagram));
  return { url: `${scheme}://127.0.0.1:${socket.address().port}`, datagrams };
}

test("an edit makes one edge of the site push the exact stream, and another takes over when it dies", async (context) => {
  need(context, "ffmpeg");
  const { channel, edges, encoder } = await liveChannel({ edge: { replicas: 3 }, qos: { latency: "1s" } });
  const [udp, rtp, port] = [await box("udp"), await box("rtp"), await freeUdpPort()];
  const push = [udp.url, rtp.url, `rtp://127.0.0.1:${port}`].map((url) => ({ url }));
  channel.edit({ playout: { push: [...push, { url: udp.url, zone: "elsewhere" }] } });
  const receive = () => channel.until("the push", () => udp.datagrams.length * 1316 > 3 * SECOND);
  await receive();
  const reader = new RtpReader();
  expect(compare(Buffer.concat(udp.datagrams), encoder.sent)).toBe("exact");
  expect(compare(Buffer.concat(rtp.datagrams.flatMap((datagram) => reader.push(datagram))), encoder.sent)).toBe(
    "exact",
  );
  expect(new Set([...udp.datagrams, ...rtp.datagrams].map(({ length }) => length))).toEqual(new Set([1316, 1328]));
  expect(await decode(`rtp://127.0.0.1:${port}?localaddr=127.0.0.1`, 25)).toMatchObject({ frames: 25 });

  const counts = await Promise.all(
    edges.map(async ({ http }) => (await scrape(http)).sum("halocast_pushed_datagrams_total")),
  );
  expect(counts.filter(Boolean)).toHaveLength(1);
  const sender = edges[counts.findIndex(Boolean)];
  process.kill(sender.pid, "SIGKILL");
  await channel.until("its exit", () =>
    channel.events.some(({ event, name }) => event === "exit" && name === sender.name),
  );
  udp.datagrams.length = 0;
  await receive();
  expect(compare(Buffer.concat(udp.datagrams), encoder.sent)).toBe("exact");
});
