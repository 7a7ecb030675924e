import { createInterface } from "node:readline";
import { expect, onTestFailed, onTestFinished } from "vitest";
import { Encoder } from "./encoder.ts";
import { reservePort } from "./ports.ts";
import { verdictsAfter } from "./exact.ts";
import { ROOMY_QOS } from "./latency.ts";
import { LocalChannel } from "./local-channel.ts";
import { growth, scrape, supply } from "./metrics.ts";
import { until } from "./until.ts";
import { Viewer } from "./viewer.ts";

/** About a second of the test encoder's stream. */
export const SECOND = 120_000;

/** A channel that lasts for the current test, with room in its latency unless the spec says otherwise. */
export function runChannel(spec, command, env, secrets) {
  const channel = new LocalChannel({ qos: ROOMY_QOS, ...spec }, command, env, secrets);
  onTestFinished(() => channel.stop());
  const log = [];
  createInterface(channel.process.stderr).on("line", (line) => log.push(`${new Date().toISOString()} ${line}`));
  onTestFailed(() => console.error(log.slice(-150).join("\n")));
  return channel;
}

export function watch(pods) {
  const viewers = pods.map((pod) => new Viewer(pod.http));
  onTestFinished(() => viewers.forEach((viewer) => viewer.close()));
  return viewers;
}

export async function encode(options) {
  const encoder = await Encoder.start(options);
  onTestFinished(() => encoder.stop());
  return encoder;
}

/** A channel that listens on UDP, with all of its edges ready. */
export async function udpChannel(spec, { scheme = "udp", command, env } = {}) {
  const port = await reservePort();
  const source = { url: `${scheme}://127.0.0.1:${port}`, bitrate: "1M", upload: "3M", ...spec.source };
  const channel = runChannel({ scaling: { period: "1s" }, ...spec, source }, command, env);
  return { channel, port, edges: await channel.edges() };
}

/** The same, with ffmpeg sending to it and a viewer on each edge. The other options are the encoder's. */
export async function liveChannel(spec, { command, env, ...encoderOptions } = {}) {
  const { channel, port, edges } = await udpChannel(spec, { command, env });
  const encoder = await encode({ port, ...encoderOptions });
  await channel.until("Ready", () => channel.condition("Ready").status === "True");
  const viewers = watch(edges);
  await Promise.all(viewers.map((viewer) => viewer.receive(encoder.bytesPerSecond)));
  return { channel, port, edges, encoder, viewers };
}

/** Lets some more of the stream pass, then checks that each viewer holds one unbroken run of the input. */
export async function expectExact(viewers, encoder, seconds = 3) {
  expect(viewers).not.toEqual([]);
  const verdicts = await verdictsAfter(seconds, viewers, encoder);
  const faults = verdicts.flatMap((verdict, index) => (verdict === "exact" ? [] : [explain(verdict, viewers[index])]));
  expect(await Promise.all(faults)).toEqual([]);
}

/**
 * Waits until `role` supplies over `share` of the bytes that the edges receive during one call of `play`, and returns
 * the `growth` of their metrics in that call. A share settles later than the overlay does, because the store repairs a
 * block that went missing in a change only near its deadline.
 */
export async function untilSupplied(edges, role, share, play) {
  const readings = [];
  const isSupplied = async () => {
    const grown = await growth(edges, play);
    readings.push(supply(grown));
    return readings.at(-1)[role] > share && grown;
  };
  return until(`over ${share} of the bytes to come from the ${role}`, isSupplied, {
    limitMs: 40_000,
    explain: () => readings.map((reading) => JSON.stringify(reading)).join("\n"),
  });
}

/** Adds the edge's own count of lost blocks to a verdict. A gap that it did not count is no missed deadline. */
async function explain(verdict, { http }) {
  const lost = await scrape(http).then((metrics) => metrics.sum("halocast_blocks_total", { outcome: "lost" }), String);
  return `The viewer of ${http} ${verdict}. Blocks that its edge lost: ${lost}`;
}
