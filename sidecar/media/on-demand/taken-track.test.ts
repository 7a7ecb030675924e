import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";
import { TakenTrack } from "./taken-track.ts";

test("a cold start whose fetch loses live blocks gives the fetch up for good, and plays what comes", () => {
  const [played, signals] = [[], []];
  const sink = {
    play: (blocks) => played.push(...blocks),
    lose: vi.fn(),
    nextSegment: () => undefined,
    awaitedSegment: () => undefined,
  };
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
  const track = new TakenTrack(
    1,
    { play: vi.fn(), nextSegment: () => undefined, awaitedSegment: () => undefined },
    fetchEarlier,
  );
  const block = (sequence, chunk) => ({ sequence, chunk, payload: new Uint8Array(188) });
  track.askForSegments();
  track.play(block(100));
  track.lose();
  track.play(block(110));
  track.play(block(111, { bundle: {} }));
  expect(track.reachBack(1)).toBe(true);
  expect(fetchEarlier.mock.lastCall[1]).toMatchObject({ before: { sequence: 111 }, segments: 1 });
});

/** A track that wakes at a block, and is to go on with a playlist at segment 8. Each segment has two blocks. */
async function continuingTrack(first, dash) {
  const block = (sequence) => {
    const chunk = { bundle: sequence & 1 ? undefined : { durationMs: 2000, targetDurationMs: 2000, dash } };
    return { sequence, segment: sequence >> 1, chunk, payload: new Uint8Array(188) };
  };
  const played = [];
  const sink = {
    play: (blocks) => played.push(...blocks.map(({ sequence }) => sequence)),
    lose: () => played.push("lost"),
    onStarted: vi.fn(),
    guard: (work) => work(),
    nextSegment: () => 8,
    awaitedSegment: () => 8,
  };
  const track = new TakenTrack(1, sink, async () => []);
  const play = (...sequences) => sequences.forEach((sequence) => track.play(block(sequence)));
  track.askForSegments();
  play(first);
  await nextTurn();
  return { track, sink, played, play };
}

test("after a skip, players get two whole segments at once, and the continuous stream does not wait", async () => {
  const { sink, played, play } = await continuingTrack(20);
  expect(sink.onStarted).toHaveBeenCalledOnce();
  play(21, 22, 23);
  expect(played).toEqual([]);
  play(24, 25);
  expect(played).toEqual([20, 21, 22, 23, 24, 25]);
});

test.each([
  ["begins with the next segment", 16, undefined],
  ["begins within the next segment", 17, undefined],
  ["is DASH", 20, {}],
])("a track that %s holds nothing back", async (_name, first, dash) => {
  expect((await continuingTrack(first, dash)).played).toEqual([first]);
});

test("what is held after a skip is played as soon as a block is lost, or the playlist can wait no longer", async () => {
  const losing = await continuingTrack(20);
  losing.track.lose();
  losing.play(22);
  expect(losing.played).toEqual([20, "lost", 22]);

  const { sink, played, play } = await continuingTrack(20);
  sink.awaitedSegment = () => undefined;
  play(21);
  expect(played).toEqual([20, 21]);
});

/** A track that has woken at block 21, whose replay has brought segment 8 and the first half of 9, which is announced. */
function announcedTrack() {
  const clock = vi.spyOn(performance, "now").mockReturnValue(0);
  onTestFinished(() => clock.mockRestore());
  const bundle = { durationMs: 6000, targetDurationMs: 6000, attachments: [] };
  const block = (sequence) => {
    const chunk = { bundle: sequence & 1 ? undefined : bundle };
    return { sequence, segment: sequence >> 1, chunk, payload: new Uint8Array(188) };
  };
  const [played, fetches] = [[], []];
  const sink = {
    play: (blocks) => played.push(...blocks.map(({ sequence }) => sequence)),
    playEarlier: vi.fn(),
    onStarted: vi.fn(),
    guard: (work) => work(),
    nextSegment: () => undefined,
    awaitedSegment: () => undefined,
  };
  const fetchEarlier = (_track, request, _signal, onProgress) =>
    new Promise((resolve) => fetches.push({ request, onProgress, resolve }));
  const track = new TakenTrack(1, sink, fetchEarlier);
  track.askForSegments();
  track.play(block(21));
  clock.mockReturnValue(300);
  fetches[0].onProgress([16, 17, 18].map(block));
  expect(played).toEqual([16, 17, 18]);
  const answer = async (index, sequences) => fetches[index].resolve(sequences.map(block));
  return { track, sink, played, fetches, clock, block, answer };
}

test("a fetch of earlier segments that began during a cold start outlasts it", async () => {
  const { track, sink, block, answer } = announcedTrack();
  track.reachBack(1);
  await answer(0, [16, 17, 18, 19, 20]);
  await answer(1, [14, 15]);
  expect(sink.playEarlier.mock.calls).toEqual([[[14, 15].map(block)]]);
});

test("a cold start that loses a live block still completes the segment that it has announced", async () => {
  const { track, played, block, answer } = announcedTrack();
  track.lose();
  track.play(block(23));
  await answer(0, [16, 17, 18, 19, 20]);
  expect(played).toEqual([16, 17, 18, 19, 20, 21, 23]);
});

test("earlier segments that no cloud pod supplied are refused, and a second later are fetched again", async () => {
  const { track, fetches, clock, answer } = announcedTrack();
  await answer(0, [16, 17, 18, 19, 20]);
  track.reachBack(1);
  await answer(1, []);
  expect([track.reachBack(1), fetches.length]).toEqual([false, 2]);
  clock.mockReturnValue(1301);
  expect(track.reachBack(1)).toBe(true);
  expect(fetches[2].request).toEqual(fetches[1].request);
});
