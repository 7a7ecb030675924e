import { expect, onTestFinished, test, vi } from "vitest";
import { eventually } from "../../e2e/support/eventually.ts";
import { Credentials } from "../../common/identity/testing/credentials.ts";
import { Playout } from "../media/playout/playout.ts";
import { EpochSigner } from "../signing/signatures.ts";
import { TestChannel } from "./testing/test-channel.ts";

test("an edge plays and passes on nothing that the epoch's key did not sign", async () => {
  const sign = EpochSigner.prototype.sign.bind(new EpochSigner());
  const forging = vi.spyOn(EpochSigner.prototype, "sign").mockImplementation(sign);
  onTestFinished(() => forging.mockRestore());
  const edge = await (await TestChannel.start()).add("edge", "edge");
  await eventually(async () => expect(await edge.metric("forged_blocks_total")).toBeGreaterThan(5));
  expect(await edge.metric("blocks_total", { outcome: "on_time" })).toBe(0);
  expect(await edge.metric("received_bytes_total")).toBe(0);
});

test("an edge with another channel's invitation does not show it to the source, and asks to be restarted", async () => {
  const channel = await TestChannel.start();
  const edge = await channel.add("edge", "edge", await (await Credentials.create()).invite());
  expect(await edge.failed).toContain("is not the source of the channel that this invitation is for");
  expect(await channel.steer()).toMatchObject({ edges: 0 });
});

test("an edge follows a new authority long before its certificate ends, and when a new source begins with one", async () => {
  // An edge renews at a random time in the next minute.
  const random = vi.spyOn(Math, "random").mockReturnValue(0.001);
  onTestFinished(() => random.mockRestore());
  const channel = await TestChannel.start();
  const edge = await channel.add("edge", "edge");
  const expectMember = (generation) =>
    eventually(async () => {
      expect(await channel.steer()).toMatchObject({ generation, edges: 1 });
      for (const { endpoint } of [edge, channel.source])
        expect(endpoint.identity.credential).toMatchObject({ generation });
    });
  await expectMember(1);
  channel.generation = 2;
  await expectMember(2);
  expect(edge.logs.filter(({ msg }) => msg === "joined the channel")).toHaveLength(1);
  channel.generation = 3;
  await channel.startSource();
  await expectMember(3);
});

test("a pod whose channel is made anew asks to be restarted at once, not at its next renewal", async () => {
  const channel = await TestChannel.start();
  const edge = await channel.add("edge", "edge");
  await eventually(() => expect(edge.running.ready).toBe(true));
  channel.credentials = await Credentials.create();
  await channel.startSource();
  expect(await edge.failed).toContain("is not the source of the channel that this invitation is for");
});

test("the first request for a playlist waits for a segment, and odd paths get plain refusals", async () => {
  const { http } = await (await TestChannel.start()).add("edge", "edge");
  const playlist = await fetch(`${http}/live.m3u8`);
  expect(playlist.headers.get("content-type")).toBe("application/vnd.apple.mpegurl");
  const segment = await fetch(`${http}/${/^segments.*/m.exec(await playlist.text())[0]}`);
  expect(Buffer.from(await segment.arrayBuffer()).toString("hex", 0, 3)).toBe("474000");

  const answers = await Promise.all(
    ["segments/0-0.ts", "segments/%zz", "%2e%2e/stats.ts"].map((path) => fetch(`${http}/${path}`)),
  );
  expect(answers.map(({ status }) => status)).toEqual([404, 400, 404]);
  expect(await answers[1].text()).toBe("The path has a broken % escape.\n");
  expect((await fetch(`${http}/live.ts`, { method: "HEAD" })).headers.get("content-type")).toBe("video/mp2t");
});

test("an edge that joins a running stream turns ready with a keyframe in hand", async () => {
  const channel = await TestChannel.start();
  const first = await channel.add("edge", "first");
  await eventually(async () => expect(await first.metric("blocks_total")).toBeGreaterThan(10));
  const hasKeyframe = vi.spyOn(Playout.prototype, "hasKeyframe", "get").mockReturnValue(false);
  onTestFinished(() => hasKeyframe.mockRestore());
  const stopped = vi.spyOn(performance, "now").mockReturnValue(performance.now());
  onTestFinished(() => stopped.mockRestore());
  const late = await channel.add("edge", "late");
  await eventually(() => expect(late.logs.map(({ msg }) => msg)).toContain("joined the channel"));
  expect(late.running.ready).toBe(false);
  for (const spy of [hasKeyframe, stopped]) spy.mockRestore();
  await eventually(() => expect(late.running.ready).toBe(true));
});

test("an edge counts what it gets from another zone, from when its parent's node is found to be there", async () => {
  const nodesWith = (zone) => ({ sites: { a: { zone, uploadBps: 2e6 }, b: { zone: "east", uploadBps: 0 } } });
  const uploadBps = { source: 12e5, edge: 0 };
  const channel = await TestChannel.start({ stripes: 1, uploadBps, nodes: nodesWith("east") });
  const [parent, child] = await Promise.all(["a", "b"].map((name) => channel.add("edge", name)));
  const fromEdges = () => child.metric("received_bytes_total", { from: "edge" });
  await eventually(async () => expect(await fromEdges()).toBeGreaterThan(0));
  expect(await child.metric("cross_zone_bytes_total")).toBe(0);

  await channel.steer({ nodes: nodesWith("west") });
  await eventually(async () => expect(await child.metric("cross_zone_bytes_total")).toBeGreaterThan(0));
  expect(await parent.metric("cross_zone_bytes_total")).toBe(0);
});
