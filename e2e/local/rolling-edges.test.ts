import { once } from "node:events";
import { connect, createServer } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { openPage } from "../support/browser.ts";
import { encode } from "../support/fixtures.ts";
import { ROOMY_LATENCY_MS } from "../support/latency.ts";
import { Pods } from "../support/pods.ts";
import { reservePort } from "../support/ports.ts";
import { playStrictly } from "../support/strict-player.ts";
import { need } from "../support/tools.ts";
import { until } from "../support/until.ts";

/** A Service as kube-proxy makes it: a new connection goes to `target`, and an open one stays where it is. */
async function serviceFor(target) {
  const service = { target };
  const server = createServer((outer) => {
    const inner = connect(service.target.ports.http, "127.0.0.1");
    outer.on("error", () => inner.destroy()).pipe(inner);
    inner.on("error", () => outer.destroy()).pipe(outer);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return Object.assign(service, { http: `http://127.0.0.1:${server.address().port}` });
}

test("no request of an HLS player fails while a node's edge is replaced behind a Service", async (context) => {
  need(context, "ffmpeg", "chromium");
  const [pods, port] = [new Pods(), await reservePort()];
  onTestFinished(() => pods.stop());
  await pods.startSource(`udp://127.0.0.1:${port}`, { latencyMs: ROOMY_LATENCY_MS });
  const addEdge = () => pods.add("edge", "--node", "a", "--shares-viewers", "node");
  const [old] = await Promise.all([addEdge(), pods.add("store")]);
  await encode({ port });
  const service = await serviceFor(old);
  const { page, errors, playsOn } = await openPage(service.http);
  const players = [false, true].map((lowLatency) => {
    const seen = { reloads: 0, fault: undefined };
    onTestFinished(() => void (seen.isOver = true));
    void playStrictly(service.http, lowLatency, seen);
    return seen;
  });
  const playOn = async () => {
    const wanted = players.map(({ reloads }) => reloads + 3);
    await until("three reloads", () => players.every(({ reloads, fault }, index) => fault || reloads >= wanted[index]));
    expect(players.map(({ fault }) => fault)).toEqual([undefined, undefined]);
    await playsOn(25);
  };
  await playOn();

  // The old edge is told to stop as soon as the new one's /readyz answers 200.
  service.target = await addEdge();
  old.child.kill("SIGTERM");
  expect(await old.exited).toEqual([0, null]);
  await playOn();
  expect(errors).toEqual([]);
  await page.close();
});
