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

test("a track that began in the middle of a segment reaches back from its first whole one", () => {
  const fetchEarlier = vi.fn(() => new Promise(() => {}));
  const track = new TakenTrack(1, { play: vi.fn(), nextSegment: () => undefined }, fetchEarlier);
  const block = (sequence, chunk) => ({ sequence, chunk, payload: new Uint8Array(188) });
  track.askForSegments();
  track.play(block(100));
  track.lose();
  track.play(block(110));
  track.play(block(111, { bundle: {} }));
  expect(track.reachBack(1)).toBe(true);
  expect(fetchEarlier.mock.lastCall[1]).toMatchObject({ before: { sequence: 111 }, segments: 1 });
});
