import { expect, test } from "vitest";
import { Block } from "../../../proto/generated/halocast/v1/block.ts";
import { ColdStart } from "./cold-start.ts";

const made = (Message, fields) => ({ ...Message.decode(new Uint8Array()), ...fields });
const startOf = (segment, partTargetMs) =>
  made(Block, { segment, closedSegmentMs: 2000, segmentStart: { targetDurationMs: 2000, partTargetMs } });

/** Answers each request after so long a segment, and returns the finished segments and the time that they took. */
function start(segmentMs, partTargetMs) {
  const cold = new ColdStart();
  let nowMs = 0;
  cold.ask(nowMs);
  cold.add(startOf(10, partTargetMs));
  for (let request; (request = cold.takeRequest(nowMs));) {
    const { before, segments } = request;
    nowMs += segments * segmentMs;
    cold.onEarlier(
      Array.from({ length: segments }, (_, at) => startOf(before.segment - segments + at, partTargetMs)),
      nowMs,
    );
  }
  expect(cold.isDone(nowMs)).toBe(true);
  return [cold.blocks.length - 1, nowMs];
}

test.for([
  ["a fast link gets three target durations", 50, 300, [3, 150]],
  ["a slower one gets what comes within 400 ms", 150, 300, [2, 300]],
  ["a slow one gets one segment if there are parts", 900, 300, [1, 900]],
  ["a slow one gets two if there are none", 900, 0, [2, 1800]],
])("%s", ([, segmentMs, partTargetMs, expected]) => {
  expect(start(segmentMs, partTargetMs)).toEqual(expected);
});

test.for([
  ["that would come late is listed from its first block", 300, {}, true],
  ["that would come within 400 ms is waited for", 150, {}, false],
  ["on a link under four times its rate is waited for", 1600, {}, false],
  ["with a new key is waited for", 300, { attachments: [{ name: "b.key" }] }, false],
])("an origin's second segment %s", ([, firstTookMs, changes, isReleased]) => {
  const bundle = { durationMs: 6000, targetDurationMs: 6000, attachments: [{ name: "a.key" }] };
  const blockOf = (sequence, begun) => ({ sequence, segment: sequence >> 1, payload: [], chunk: { bundle: begun } });
  const earlier = [blockOf(16, bundle), blockOf(17), blockOf(18, { ...bundle, ...changes }), blockOf(19)];
  const cold = new ColdStart();
  cold.ask(0);
  cold.add(blockOf(20, bundle));
  cold.takeRequest(0);
  // The second answer is that of another pod, which begins again.
  const released = [2, 3, 1].flatMap((count) => cold.release(earlier.slice(0, count), firstTookMs));
  expect([released.length, cold.isDone(firstTookMs)]).toEqual([isReleased ? 3 : 0, false]);
  cold.onEarlier(earlier, 2 * firstTookMs);
  expect([...released, ...cold.unreleased(cold.blocks)].map(({ sequence }) => sequence)).toEqual([16, 17, 18, 19, 20]);
  expect(cold.isDone(2 * firstTookMs)).toBe(true);
});

test("nothing is fetched for a viewer of the continuous stream, and the blocks are let go once they fill a playlist", () => {
  const cold = new ColdStart();
  for (let segment = 1; segment <= 3; segment++) cold.add(startOf(segment, 300));
  expect([cold.takeRequest(0), cold.isDone(0)]).toEqual([undefined, false]);
  cold.add(startOf(4, 300));
  expect(cold.isDone(0)).toBe(true);
});
