import { compare, locate } from "./compare.ts";
import { until } from "./until.ts";

/** Enough of a viewer's bytes to find where in the input they start. */
const FIRST_BYTES = 8000;

/**
 * Lets the encoder send for that many more seconds, waits until each viewer has got that far, and returns the verdict
 * on each one's bytes. So a viewer that is behind is still judged on all that was sent before the call.
 */
export async function verdictsAfter(seconds, viewers, encoder) {
  const wantedBytes = encoder.sentBytes + seconds * encoder.bytesPerSecond;
  await until("the encoder", () => encoder.sentBytes >= wantedBytes);
  const catchUp = async (viewer) => {
    await viewer.receive(FIRST_BYTES - viewer.size);
    const { stream, start } = locate(viewer.bytes, encoder.sent);
    if (start >= 0) await viewer.receive(wantedBytes - start - stream.length);
  };
  await Promise.all(viewers.map(catchUp));
  const { sent } = encoder;
  return viewers.map((viewer) => compare(viewer.bytes, sent));
}
