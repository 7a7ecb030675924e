import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { expectNotLogged } from "../support/absence.ts";
import { LIGHT_BPS, LIGHT_STREAM } from "../support/encoder.ts";
import { expectExact, liveChannel, SECOND, untilSupplied, watch } from "../support/fixtures.ts";
import { isAlive } from "../support/local-channel.ts";
import { scrape } from "../support/metrics.ts";
import { playlistOf } from "../support/playback.ts";
import { need } from "../support/tools.ts";
import { compare } from "../support/compare.ts";

/** The edges with the most children first, whose loss hurts most. */
async function busiestFirst(edges) {
  const children = await Promise.all(edges.map(async ({ http }) => (await scrape(http)).sum("halocast_children")));
  return edges.toSorted((a, b) => children[edges.indexOf(b)] - children[edges.indexOf(a)]);
}

const viewersBeyond = (viewers, victims) =>
  viewers.filter(({ http }) => !victims.some((victim) => victim.http === http));

test("a frozen parent, a leaving one and a killed store cost the others nothing", async (context) => {
  need(context, "ffmpeg");
  const { channel, edges, encoder, viewers } = await liveChannel(
    { source: { bitrate: LIGHT_BPS, upload: 3 * LIGHT_BPS }, edge: { replicas: 8, upload: 1.3 * LIGHT_BPS } },
    LIGHT_STREAM,
  );
  const [frozen, leaving] = await busiestFirst(edges);
  process.kill(frozen.pid, "SIGSTOP");
  onTestFinished(() => void (isAlive(frozen.pid) && process.kill(frozen.pid, "SIGCONT")));
  await channel.until("its expulsion", () =>
    channel.stderr.includes(`expelled an edge from forwarding peer="${frozen.name}"`),
  );
  await channel.until("the end of its session", () =>
    channel.stderr.includes(`closed a peer's session peer="${frozen.name}"`),
  );
  await channel.until("the status to show it", () => channel.status.edges === 7);
  expect(await channel.total("source", "halocast_expulsions_total")).toBeGreaterThan(0);
  const others = viewersBeyond(viewers, [frozen, leaving]);
  await expectExact(others, encoder);

  process.kill(leaving.pid, "SIGTERM");
  process.kill(channel.role("store")[0].pid, "SIGKILL");
  process.kill(frozen.pid, "SIGCONT");
  await expectExact(others, encoder, 4);
  await channel.successorOf(leaving);
  expect(channel.events).toContainEqual(
    expect.objectContaining({ event: "exit", name: leaving.name, code: 0, signal: null }),
  );
  await channel.until(
    "everyone to be back",
    () => channel.status.edges === 8 && channel.condition("Ready").status === "True",
  );
});

test("after a restart of the source, edges take up the new epoch and HLS marks a discontinuity", async (context) => {
  need(context, "ffmpeg");
  const { channel, edges, encoder, viewers } = await liveChannel({ edge: { replicas: 4 } });
  await viewers[0].receive(3 * SECOND);
  const before = await playlistOf(edges[0].http);
  expect(before.discontinuityStarts).toEqual([]);
  process.kill(channel.role("source")[0].pid, "SIGKILL");

  const firstAfter = [];
  for (const { http } of edges) {
    const after = await channel.until("a discontinuity", async () => {
      const playlist = await playlistOf(http);
      return playlist.segments.some(({ discontinuity }) => discontinuity) && playlist;
    });
    const [index] = after.discontinuityStarts;
    firstAfter.push([after.mediaSequence + index, after.segments[index].uri]);
  }
  expect(firstAfter[0][0]).toBeGreaterThanOrEqual(before.mediaSequence + before.segments.length);
  expect(firstAfter).toEqual(edges.map(() => firstAfter[0]));

  for (const viewer of viewers) {
    await viewer.receive(SECOND);
    expect(compare(viewer.bytes.subarray(-SECOND), encoder.sent)).toBe("exact");
  }
  expect(channel.role("edge")).toEqual(edges);
});

test("a source that was paused for seconds takes its peers back, and still follows edits", async (context) => {
  need(context, "ffmpeg");
  const { channel, edges, encoder } = await liveChannel({
    source: { upload: "2.2M" },
    edge: { replicas: 3 },
    angels: { max: 0 },
    helpers: { max: 0 },
  });
  const { pid } = channel.role("source")[0];
  process.kill(pid, "SIGSTOP");
  try {
    await channel.until("the edges to notice", () => channel.stderr.split("the registrar is silent").length > 4);
    await sleep(1000);
  } finally {
    process.kill(pid, "SIGCONT");
  }

  channel.edit({ source: { upload: "6M" }, edge: { upload: 0 } });
  await channel.until("the edit", () => channel.status.observedGeneration === 2 && channel.status.edges === 3);
  // Input may have been lost while the source was paused. An edge has passed that gap once it has played on a while.
  await Promise.all(watch(edges).map((viewer) => viewer.receive(5 * SECOND)));
  await channel.until(
    "the source to feed every edge",
    async () => (await channel.total("store", "halocast_children")) === 0,
  );
  await untilSupplied(edges, "source", 0.9, () => expectExact(watch(edges), encoder, 4));
  expectNotLogged(channel.stderr, "the channel has a source");
});
