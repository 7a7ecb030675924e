// Processes of a release and of today stream together, as they do during an upgrade and where outside edges lag behind.
import { fileURLToPath } from "node:url";
import { describe, expect, test } from "vitest";
import { PROTOCOL_VERSION } from "../../sidecar/core/protocol/protocol-version.ts";
import { isDistributed } from "../../topologies/index.ts";
import { expectNoExit, expectNotLogged } from "../support/absence.ts";
import { Audience, streams } from "../support/audience.ts";
import { runChannel } from "../support/fixtures.ts";
import { scrape } from "../support/metrics.ts";
import { bytesAt, playlistOf } from "../support/playback.ts";
import { need } from "../support/tools.ts";
import { BOOTSTRAP_SECONDS, topologiesOr } from "../support/matrix.ts";
import { losses, shapeOf } from "./interfaces.ts";
import { releasedCheckout, RELEASES } from "./releases.ts";

const MIXED_BUILD = fileURLToPath(new URL("./mixed-build.js", import.meta.url));
const RELEASED_EDGES = "edge-[02]$";

/** What one of today's edges logs when it joins a source of that version. */
const joinedTo = (version) => new RegExp(`edge-1: joined the channel .*sourceProtocolVersion=${version}\\b`);

async function mixedBuild(context, commit, releasedProcesses) {
  const env = {
    ...process.env,
    TEST_RELEASE: await releasedCheckout(context, commit),
    TEST_RELEASED_PROCESSES: releasedProcesses,
  };
  return { command: [process.execPath, MIXED_BUILD], env };
}

/** So little that the edges all have to share the work. A vertex of a cube must be able to upload a whole stream. */
const uploadIn = (topology) => streams(topology === "Hypercube" ? 1.3 : 0.9);

/** Plays through each topology in turn. Both builds must pass blocks to other edges. */
async function playThrough(audience) {
  for (const topology of topologiesOr("MultiTree", "Mesh")) {
    audience.channel.edit({ edge: { upload: uploadIn(topology) } });
    if (topology !== audience.topology) await audience.switchTo(topology);
    if (isDistributed(topology)) await audience.play(BOOTSTRAP_SECONDS);
    const sent = (await audience.measure(3))("halocast_sent_bytes_total", { to: "edge" });
    const senders = audience.edges.filter((_, index) => sent[index] > 0);
    expect(new Set(senders.map(({ name }) => new RegExp(RELEASED_EDGES).test(name))).size, topology).toBe(2);
  }
  expectNotLogged(audience.channel.stderr, "blacklisted an edge", "dropped a block that the source did not sign");
  await expectNoExit(audience.channel);
}

/** What an edge answers on each of its routes, less what changes with the stream. */
async function routesOf(http, segmentUri) {
  const requests = [
    ...["", "page.js", "video.js", "style.css", "hls.min.js", "stats", "healthz", "readyz", "metrics"].map((path) => [
      "GET",
      path,
    ]),
    ...[
      "live.m3u8",
      "live.m3u8?_HLS_msn=x",
      "live-1.m3u8",
      segmentUri,
      "segments/none.ts",
      "t/any",
      "t/any/live.m3u8",
    ].map((path) => ["GET", path]),
    ["GET", segmentUri, { range: "bytes=0-187" }],
    ["HEAD", "live.ts"],
    ["OPTIONS", "live.m3u8", { origin: "https://example.com", "access-control-request-method": "GET" }],
  ];
  const answerTo = async ([method, path, headers], index) => {
    const response = await fetch(`${http}/${path}`, { method, headers, redirect: "manual" });
    await response.arrayBuffer();
    const kept = [...response.headers].filter(([name]) =>
      /^(content-type|access-control-allow-origin|location)$/.test(name),
    );
    return [`${index} ${method} /${path}`, { status: response.status, ...Object.fromEntries(kept) }];
  };
  return Object.fromEntries(await Promise.all(requests.map(answerTo)));
}

/** The names of a pod's own series, each with its labels. */
async function seriesOf({ http }) {
  const { series } = await scrape(http);
  return series.filter(({ name }) => name.startsWith("halocast_")).map(({ name, labels }) => ({ name, labels }));
}

describe.for(RELEASES)("release $name", ({ commit, protocolVersion }) => {
  const spec = { edge: { replicas: 4, upload: uploadIn("MultiTree") }, angels: { max: 0 }, helpers: { max: 0 } };

  test("has its edges stream exact bytes from today's source, under its own operator", async (context) => {
    need(context, "ffmpeg");
    const audience = await Audience.start(
      "MultiTree",
      4,
      spec,
      await mixedBuild(context, commit, `operator|${RELEASED_EDGES}`),
    );
    const metrics = await scrape(audience.channel.role("source")[0].http);
    const speaking = (version) => metrics.sum("halocast_peers", { protocol_version: String(version) });
    // Today's are the source, the store and two edges.
    expect([speaking(protocolVersion), speaking(PROTOCOL_VERSION)]).toEqual(
      protocolVersion < PROTOCOL_VERSION ? [2, 4] : [6, 6],
    );
    expect(audience.channel.stderr).toMatch(joinedTo(PROTOCOL_VERSION));
    await playThrough(audience);
  });

  test("has its source and its store stream exact bytes to today's edges, under today's operator", async (context) => {
    need(context, "ffmpeg");
    const audience = await Audience.start(
      "MultiTree",
      4,
      spec,
      await mixedBuild(context, commit, `source|store|${RELEASED_EDGES}`),
    );
    expect(audience.channel.stderr).toMatch(joinedTo(protocolVersion));
    await playThrough(audience);
  });

  test("has each of its routes, series and fields of --json served today", async (context) => {
    const sample = { source: { url: "sample:", bitrate: "420k" }, angels: { min: 1 } };
    const { command, env } = await mixedBuild(context, commit, ".");
    const offeredBy = async (channel) => {
      const [{ http }] = await channel.edges();
      const { uri } = await channel.until("a segment", async () => (await playlistOf(http)).segments[0]);
      await channel.until(
        "figures",
        () => channel.role("angel").length === 1 && channel.status.continuity > 0 && channel.status.lastDecision,
      );
      const routes = await routesOf(http, uri);
      const series = ["source", "store", "angel", "edge"].map(async (role) => [
        role,
        await seriesOf(channel.role(role)[0]),
      ]);
      return {
        routes: Object.fromEntries(
          Object.entries(routes).map(([request, answer]) => [request.replace(uri, "SEGMENT"), answer]),
        ),
        series: Object.fromEntries(await Promise.all(series)),
        stats: shapeOf(JSON.parse(await bytesAt(`${http}/stats`))),
        events: shapeOf({ pod: channel.role("edge")[0], status: channel.status }),
      };
    };
    const [released, today] = await Promise.all([runChannel(sample, command, env), runChannel(sample)].map(offeredBy));
    expect(Object.values(released.routes).filter(({ status }) => status === 200).length).toBeGreaterThan(10);
    expect(released.series.edge.length).toBeGreaterThan(30);
    expect(losses(released, today)).toEqual([]);
  });
});
