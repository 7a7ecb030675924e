import { expect, test, vi } from "vitest";
import { TakenTrack } from "./taken-track.ts";

test("a cold start whose fetch loses live blocks gives the fetch up for good, and plays what comes", () => {
  const [played, signals] = [[], []];
  const sink = { play: (blocks) => played.push(...blocks), lose: vi.fn(), nextSegment: () => undefined };
  const track = new TakenTrack(1, sink, (_track, _request, signal) => (signals.push(signal), new Promise(() => {})));
  const block = (sequence) => ({ sequence, segment: 9, payload: new Uint8Array(188) });
  track.askForSegments();
  track.lose();
  track.play(block(100));
  expect([played, signals.length]).toEqual([[], 1]);
  track.lose();
  track.play(block(110));
  expect(played.map(({ sequence }) => sequence)).toEqual([110]);
  expect(signals.map(({ aborted }) => aborted)).toEqual([true]);
});
