import { Encoder } from "../support/encoder.ts";
import { reservePort } from "../support/ports.ts";
import { Pods } from "../support/pods.ts";

/** The clip's video and sound fill most of this. A faster stream is padded. */
const CLIP_BPS = 2e6;

export function encoderFor(port, bitrateBps, options) {
  const kbps = (0.875 * Math.min(CLIP_BPS, bitrateBps)) / 1000;
  return Encoder.start({ port, kbps, muxer: ["-muxrate", String(bitrateBps)], ...options });
}

/** A live channel in which one edge takes the stream from the source, and passes all of it to so many others. */
export async function startOneEdge({ bitrateBps, children = 0, disturb }, defer) {
  const pods = new Pods();
  defer(() => pods.stop());
  const port = await reservePort();
  const uploadBps = { source: 2.3 * bitrateBps, edge: 0 };
  await pods.startSource(`udp://127.0.0.1:${port}`, { nominalBitrateBps: bitrateBps, stripes: 1, uploadBps });
  await pods.add("store");
  const edge = await pods.add("edge", "--upload", String(1.25 * children * bitrateBps));
  const encoder = await encoderFor(port, bitrateBps, { disturb });
  defer(() => encoder.stop());
  for (let child = 0; child < children; child++) await pods.add("edge");
  return { pods, edge, encoder };
}
