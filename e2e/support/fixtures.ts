import { expect, onTestFailed, onTestFinished } from "vitest";
import { Encoder, freeUdpPort } from "./encoder.ts";
import { LocalChannel } from "./local-channel.ts";
import { compare, Viewer } from "./viewer.ts";

/** About a second of the test encoder's stream. */
export const SECOND = 120_000;

export function runChannel(spec, command, env) {
  const channel = new LocalChannel(spec, command, env);
  onTestFinished(() => channel.stop());
  onTestFailed(() => console.error(channel.stderr.slice(-20_000)));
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
export async function udpChannel(spec, scheme = "udp") {
  const port = await freeUdpPort();
  const source = { url: `${scheme}://127.0.0.1:${port}`, bitrate: "1M", upload: "3M", ...spec.source };
  const channel = runChannel({ scaling: { period: "1s" }, ...spec, source });
  return { channel, port, edges: await channel.edges() };
}

/** The same, with ffmpeg sending to it and a viewer on each edge. */
export async function liveChannel(spec, encoderOptions) {
  const { channel, port, edges } = await udpChannel(spec);
  const encoder = await encode({ port, ...encoderOptions });
  await channel.until("Ready", () => channel.condition("Ready")?.status === "True");
  const viewers = watch(edges);
  await Promise.all(viewers.map((viewer) => viewer.receive(SECOND)));
  return { channel, port, edges, encoder, viewers };
}

/** Lets some more of the stream pass, then checks that each viewer holds one unbroken run of the input. */
export async function expectExact(viewers, encoder, seconds = 3) {
  await Promise.all(viewers.map((viewer) => viewer.receive(seconds * SECOND)));
  const { sent } = encoder;
  expect(viewers.map((viewer) => compare(viewer.bytes, sent))).toEqual(viewers.map(() => "exact"));
}
