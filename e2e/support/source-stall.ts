import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished } from "vitest";
import { continuityOf, hasPayload, NULL_PID, packetsOf, pidOf } from "../../sidecar/media/mpegts/packet.ts";
import { SECOND, watch } from "./fixtures.ts";
import type { LocalChannel } from "./local-channel.ts";
import { follow } from "./playback.ts";

/** Longer than the silence after which an input is missing, and half of `ROOMY_QOS`. */
const STALL_MS = 4000;

/** The source of a channel with this backup would switch to it at once, if it took its first input to be missing. */
export const READY_BACKUP = { url: "sample:" };

/** Stops the source of a live channel for a while, and checks that nothing comes of it but a delay. */
export async function expectToSurviveStall(channel: LocalChannel): Promise<void> {
  const [edge] = await channel.edges();
  const isOnFirstInput = () => channel.condition("Ready").status === "True" && !channel.condition("InputDegraded");
  await channel.until("the first input", isOnFirstInput);
  const segments = follow(`${edge.http}/live.m3u8`, onTestFinished);
  await watch([edge])[0].receive(5 * SECOND);
  const [viewer] = watch([edge]);
  await viewer.receive(SECOND);
  const [{ timeline }, bitrateBefore] = [
    await channel.until("a segment", () => segments().at(-1)),
    plannedBps(channel),
  ];

  const { pid } = channel.role("source")[0];
  process.kill(pid, "SIGSTOP");
  await sleep(STALL_MS).finally(() => process.kill(pid, "SIGCONT"));
  await viewer.receive(7 * SECOND);

  // A viewer is first handed tables, whose counters do not lead on to the stream's.
  expect(missingPackets(viewer.bytes.subarray(188 * 20))).toBe(0);
  expect([segments().at(-1).timeline, isOnFirstInput()]).toEqual([timeline, true]);
  expect(plannedBps(channel) / bitrateBefore).toBeLessThan(1.15);
}

function plannedBps({ status: { bitrate } }: LocalChannel): number {
  return parseFloat(bitrate) * (bitrate.endsWith("M") ? 1e6 : 1e3);
}

/** Counts the breaks in the continuity counters. */
function missingPackets(bytes: Buffer): number {
  const next = new Map<number, number>();
  return packetsOf(bytes).filter((packet) => {
    if (!hasPayload(packet) || pidOf(packet) === NULL_PID) return false;
    const expected = next.get(pidOf(packet)) ?? continuityOf(packet);
    next.set(pidOf(packet), (continuityOf(packet) + 1) % 16);
    return continuityOf(packet) !== expected;
  }).length;
}
