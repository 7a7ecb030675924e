import { expect, test } from "vitest";
import { Muxer, split } from "../testing/streams.ts";
import { PushSchedule } from "./push-schedule.ts";

function sent(blocks) {
  const schedule = new PushSchedule();
  for (const [payload, deadlineMs] of blocks) schedule.add(payload, deadlineMs);
  const datagrams = [];
  for (let atMs; (atMs = schedule.dueAtMs) < Infinity;)
    datagrams.push(...schedule.take(atMs).map((packets) => ({ atMs, bytes: Buffer.concat(packets) })));
  return datagrams;
}

test("every byte goes once, in datagrams of seven packets, at its block's deadline", () => {
  const clip = new Muxer().clip(2000);
  const datagrams = sent(clip.map((frame, index) => [frame, 3000 + 40 * index]));
  expect(Buffer.concat(datagrams.map(({ bytes }) => bytes)).equals(Buffer.concat(clip))).toBe(true);
  expect(new Set(datagrams.slice(0, -1).map(({ bytes }) => bytes.length))).toEqual(new Set([1316]));
  expect([datagrams[0].atMs, Math.round(datagrams.at(-1).atMs)]).toEqual([3000, 4960 + 100]);
});

test("a segment that was spread evenly by its bytes leaves by its clock again", () => {
  const muxer = new Muxer();
  const isLarge = (index) => index % 100 < 25;
  const frames = Array.from({ length: 300 }, (_, index) =>
    muxer.video(40 * index, false, isLarge(index) ? 20_000 : 1100),
  );
  const blocks = split(Buffer.concat(frames), 3948);
  const datagrams = sent(blocks.map((block, index) => [block, (12_000 * index) / blocks.length]));
  const startOf = (frame) => datagrams[Math.floor(Buffer.concat(frames.slice(0, frame)).length / 1316)].atMs;
  const errors = [200, 210, 225, 250, 290].map((frame) => Math.abs(startOf(frame) - startOf(100) - 40 * (frame - 100)));
  expect(Math.max(...errors)).toBeLessThan(100);
});
