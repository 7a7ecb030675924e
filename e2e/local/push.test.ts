import { createSocket } from "node:dgram";
import { once } from "node:events";
import { expect, onTestFinished, test } from "vitest";
import { RtpReader } from "../../sidecar/media/ingest/udp/rtp.ts";
import { reservePort } from "../support/ports.ts";
import { liveChannel, SECOND } from "../support/fixtures.ts";
import { scrape } from "../support/metrics.ts";
import { decode } from "../support/playback.ts";
import { need } from "../support/tools.ts";
import { compare } from "../support/compare.ts";

async function box(scheme) {
  const socket = createSocket({ type: "udp4", recvBufferSize: 2 ** 22 }).bind(0, "127.0.0.1");
  await once(socket, "listening");
  onTestFinished(() => socket.close());
  /** A run of datagrams for each sender in turn. */
  const runs = [];
  let senderPort;
  socket.on("message", (datagram, { port }) => {
    if (port !== senderPort) runs.push([]);
    senderPort = port;
    runs.at(-1).push(datagram);
  });
  return { url: `${scheme}://127.0.0.1:${socket.address().port}`, runs };
}

test("an edit makes one edge of the site push the exact stream, and another takes over when it dies", async (context) => {
  need(context, "ffmpeg");
  const { channel, edges, encoder } = await liveChannel({ edge: { replicas: 3 } });
  const [udp, rtp, port] = [await box("udp"), await box("rtp"), await reservePort()];
  const push = [udp.url, rtp.url, `rtp://127.0.0.1:${port}`].map((url) => ({ url }));
  channel.edit({ playout: { push: [...push, { url: udp.url, zone: "elsewhere" }] } });
  const runOf = (index) =>
    channel.until("the push", () => udp.runs[index]?.length * 1316 > 3 * SECOND && udp.runs[index]);
  const [plain, wrapped] = [await runOf(0), rtp.runs[0]];
  const reader = new RtpReader();
  expect(compare(Buffer.concat(plain), encoder.sent)).toBe("exact");
  expect(compare(Buffer.concat(wrapped.flatMap((datagram) => reader.push(datagram))), encoder.sent)).toBe("exact");
  expect(new Set([...plain, ...wrapped].map(({ length }) => length))).toEqual(new Set([1316, 1328]));
  expect(await decode(`rtp://127.0.0.1:${port}?localaddr=127.0.0.1`, 25)).toMatchObject({ frames: 25 });

  const counts = await Promise.all(
    edges.map(async ({ http }) => (await scrape(http)).sum("halocast_pushed_datagrams_total")),
  );
  expect(counts.filter(Boolean)).toHaveLength(1);
  const sender = edges[counts.findIndex(Boolean)];
  process.kill(sender.pid, "SIGKILL");
  expect(compare(Buffer.concat(await runOf(1)), encoder.sent)).toBe("exact");
  expect(udp.runs).toHaveLength(2);
});
