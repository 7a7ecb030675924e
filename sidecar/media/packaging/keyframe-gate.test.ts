import { expect, test } from "vitest";
import { packetsOf } from "../mpegts/packet.ts";
import { Muxer } from "../testing/streams.ts";
import { KeyframeGate } from "./keyframe-gate.ts";

/** Joins a clip of 40 ms frames at its fourth frame. */
function passedOf(frames) {
  const gate = new KeyframeGate(undefined, 0);
  return Buffer.concat(frames.slice(3).flatMap((frame, index) => gate.push(packetsOf(frame), 40 * index)));
}

test("an input that is joined between keyframes begins at the next, with its tables, and is whole from there", () => {
  const frames = new Muxer().clip(2000);
  expect(passedOf(frames).equals(Buffer.concat(frames.slice(25)))).toBe(true);
});

test("an input whose keyframe is far off is let through after three seconds", () => {
  const frames = new Muxer().clip(4000, { gopMs: 10_000, tablesOnKey: false });
  expect(passedOf(frames).equals(Buffer.concat(frames.slice(3 + 75)))).toBe(true);
});
