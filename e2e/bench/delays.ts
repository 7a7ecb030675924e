// When bytes and frames left the encoder, for the benchmarks of delay.
import { payloadOf, pidOf, startsUnit } from "../../sidecar/media/mpegts/packet.ts";

const VIDEO_PID = 0x100;

/** When the byte at an offset passed, from a list of the offsets at which chunks ended. */
export function timeOf(arrivals, offset) {
  let [low, high] = [0, arrivals.length - 1];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (arrivals[middle].end > offset) high = middle;
    else low = middle + 1;
  }
  return arrivals[low].atMs;
}

/** By presentation time in seconds, when each frame began to leave the encoder. */
export function framesOf(encoder, sent) {
  const frames = [];
  for (let offset = 0; offset + 188 <= sent.length; offset += 188) {
    const packet = sent.subarray(offset, offset + 188);
    if (pidOf(packet) !== VIDEO_PID || !startsUnit(packet)) continue;
    const pes = payloadOf(packet);
    const ticks = ((pes[9] >> 1) & 7) * 2 ** 30 + (pes.readUInt16BE(10) >> 1) * 2 ** 15 + (pes.readUInt16BE(12) >> 1);
    frames.push({ seconds: ticks / 90_000, atMs: timeOf(encoder.arrivals, offset) });
  }
  return frames;
}

export const quantile = (sorted, share) => sorted[Math.min(sorted.length - 1, Math.floor(share * sorted.length))];
