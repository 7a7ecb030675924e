import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { eventually } from "../../e2e/support/eventually.ts";
import { scratchFolder } from "../../e2e/support/scratch.ts";
import { TestChannel } from "./testing/test-channel.ts";

const SETTINGS = { rewindMs: 600_000, targetDurationMs: 1000, stripes: 1, latencyMs: 8000 };

const textAt = async (url) => (await fetch(url)).text();
const namesAt = async ({ http }) => (await textAt(`${http}/rewind-0.m3u8`)).match(/(?<=^segments\/).*/gm) ?? [];
const bytesAt = async ({ http }, name) => Buffer.from(await (await fetch(`${http}/segments/${name}`)).arrayBuffer());
const hasListed = (pod, count) =>
  eventually(async () => expect((await namesAt(pod)).length).toBeGreaterThanOrEqual(count));

/** Adds a pod with a folder of its own. */
async function add(channel, role, name, rewindFolder = scratchFolder()) {
  const pod = await channel.add(role, name, undefined, { rewindFolder });
  return { ...pod, rewindFolder, pathOf: (file) => join(rewindFolder, `test-${role}-v1`, "segments", file) };
}

test(
  "a late edge fetches the beginning from a peer, or from a store that has refilled from one",
  { timeout: 120_000 },
  async () => {
    // The source has upload for the store and one edge, so the next edge is that one's child.
    const channel = await TestChannel.start({ ...SETTINGS, uploadBps: { source: 1.3e6, edge: 20e6 } });
    const [store, early] = [await add(channel, "store", "store-0"), await add(channel, "edge", "early")];
    await hasListed(early, 4);
    const [first, second, third] = await namesAt(early);
    expect(first).toMatch(/-1\.ts$/);
    const expected = await Promise.all([first, second, third].map((name) => bytesAt(early, name)));

    const late = await add(channel, "edge", "late");
    expect((await namesAt(late)).slice(0, 3)).toEqual([first, second, third]);
    await eventually(async () =>
      expect(await late.metric("received_bytes_total", { from: "edge" })).toBeGreaterThan(0),
    );
    // On a slow machine the peer's half second could run out, and the store would then send everything.
    const timeout = AbortSignal.timeout.bind(AbortSignal);
    const patient = vi.spyOn(AbortSignal, "timeout").mockImplementation((ms) => timeout(Math.max(ms, 30_000)));
    onTestFinished(() => patient.mockRestore());
    const copies = await Promise.all(Array.from({ length: 20 }, () => bytesAt(late, first)));
    expect(copies.every((copy) => copy.equals(expected[0]))).toBe(true);
    // The two segments after it are fetched unasked, and nothing is fetched twice.
    const size = Buffer.concat(expected).length;
    await eventually(() => expect(readFileSync(late.pathOf(third)).equals(expected[2])).toBe(true));
    await eventually(async () => expect(await late.metric("rewind_fetched_bytes_total")).toBe(size));
    expect(await late.metric("rewind_fetched_bytes_total", { from: "edge" })).toBeGreaterThan(0);
    patient.mockRestore();

    // A new source has none of the files, so the next store can get them only from the edges.
    await channel.startSource();
    await eventually(async () => expect(await channel.source.metric("rewind_window_seconds")).toBeGreaterThan(4));
    store.stop();
    const successor = await add(channel, "store", "store-1");
    await eventually(() => expect(readFileSync(successor.pathOf(first)).equals(expected[0])).toBe(true));

    // The edge comes back to a damaged file, and has no other edge to ask.
    for (const edge of [early, late]) edge.stop();
    writeFileSync(late.pathOf(first), Buffer.alloc(expected[0].length));
    const { totals: before } = await channel.steer();
    const restarted = await add(channel, "edge", "late", late.rewindFolder);
    expect((await bytesAt(restarted, first)).equals(expected[0])).toBe(true);
    expect(await restarted.metric("rewind_fetched_bytes_total", { from: "store" })).toBe(expected[0].length);
    expect(await restarted.metric("rewind_errors_total", { reason: "damaged" })).toBe(1);
    await eventually(async () => {
      const { rewindProblem, totals } = await channel.steer();
      expect(rewindProblem).toMatch(/found damaged at late/);
      const received = await restarted.metric("received_bytes_total");
      expect(totals.cloudBytes - before.cloudBytes).toBeGreaterThan(received + expected[0].length / 2);
    });
    await eventually(async () =>
      expect(await textAt(`${restarted.http}/live.m3u8`)).toMatch(/-1\.ts\n.*DISCONTINUITY\n.*EXT-X-PART:/s),
    );

    await channel.steer({ rewindMs: undefined });
    await eventually(() => expect(readdirSync(restarted.pathOf(""))).toEqual([]));
    expect((await fetch(`${restarted.http}/rewind.m3u8`)).status).toBe(404);
    await eventually(async () => expect((await channel.steer()).rewindProblem).toBeUndefined());
  },
);
