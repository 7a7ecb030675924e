import { createServer as createTcpServer } from "node:net";
import { describe, expect, test, vi } from "vitest";
import { eventually } from "../../../../e2e/support/eventually.ts";
import { useSteppedClock } from "../../../../e2e/support/stepped-clock.ts";
import { mediaPlaylist, Origin, sliding } from "../../testing/origin.ts";
import { Relay } from "../../testing/relay.ts";
import { Muxer } from "../../testing/streams.ts";

useSteppedClock();
vi.setConfig({ maxConcurrency: 40 });

const STREAM = Buffer.concat(new Muxer().clip(20_000));
const BYTES_A_SECOND = STREAM.length / 20;

/** Sends a part of the bytes every 100 ms, and never ends. */
function trickle(response, bytes, size) {
  let offset = 0;
  const timer = setInterval(() => response.write(bytes.subarray(offset, (offset += Math.round(size)))), 100);
  return response.on("close", () => clearInterval(timer));
}

const WAYS = {
  "never answers": () => true,
  stalls: (response) => (response.write("#EXTM3U\n"), true),
  trickles: (response) => trickle(response, Buffer.from(`#EXTM3U\n${"#\n".repeat(5000)}`), 20),
  lags: (response) => setTimeout(() => response.end("segment"), 700),
  "asks for a pause": (response) => response.writeHead(503, { "retry-after": "20" }).end(),
};

async function expectNamed(relay, cause) {
  await eventually(() => expect(relay.fault).toMatch(cause));
  expect(JSON.stringify(relay.reports)).not.toMatch(/encoder|stale/);
}

describe.concurrent("the status names an origin", () => {
  test.for([
    ["/main", "never answers", /is slow to answer/],
    ["/main", "stalls", /has stalled in the middle of its answer/],
    ["/main", "trickles", /is slow: the (start of the input|playlist) takes too long/],
    ["/live", "never answers", /^the rendition 1k: .* is slow to answer/],
    ["/live", "trickles", /is slow: the playlist takes too long/],
    ["/key", "trickles", /is slow: a key takes too long/],
    ["/init", "trickles", /is slow: an initialisation section takes too long/],
    [".m4s", "never answers", /is slow to answer/],
    [".m4s", "stalls", /has stalled in the middle of its answer/],
    [".m4s", "trickles", /is slow: a segment takes too long/],
    [".m4s", "lags", /is slow: a segment takes too long/],
    [".m4s", "asks for a pause", /answered 503/],
  ])("that, asked for %s, %s", async ([ending, way, cause], { onTestFinished }) => {
    const origin = await Origin.start(onTestFinished);
    const head = ['#EXT-X-MAP:URI="init"', '#EXT-X-KEY:METHOD=AES-128,URI="key"'];
    origin.files.set("/main", "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1000\nlive\n");
    origin.files.set(
      "/live",
      sliding((number) => `${number}.m4s`, { head }),
    );
    origin.intercept = ({ path }, response) =>
      path.endsWith(ending) ? WAYS[way](response) : !origin.files.has(path) && response.end("sixteen byte key");
    await expectNamed(new Relay(onTestFinished, origin.url("/main")), cause);
  });

  test.for([
    ["stalls", (response) => (response.write(STREAM.subarray(0, 188 * 40)), true), /has stalled/],
    [
      "comes at half its pace",
      (response) => trickle(response, STREAM, BYTES_A_SECOND / 20),
      /more slowly than it plays/,
    ],
    [
      "trickles",
      (response) => (response.write(STREAM.subarray(0, 564)), trickle(response, STREAM.subarray(564), 10)),
      /is slow/,
    ],
  ])("whose transport stream %s", async ([, answer, cause], { onTestFinished }) => {
    const origin = await Origin.start(onTestFinished);
    origin.intercept = (_request, response) => answer(response);
    await expectNamed(new Relay(onTestFinished, origin.url("/live.ts")), cause);
  });

  test("that never finishes the TLS handshake", async ({ onTestFinished }) => {
    const silent = () =>
      Object.assign(
        createTcpServer((socket) => socket.resume()),
        { closeAllConnections() {} },
      );
    const origin = await Origin.start(onTestFinished, silent);
    await expectNamed(new Relay(onTestFinished, `https://${origin.host}/`), /is slow in the TLS handshake/);
  });

  test("no more once it has recovered", async ({ onTestFinished }) => {
    const origin = await Origin.start(onTestFinished);
    origin.files.set(
      "/live",
      sliding((number) => `${number}.ts`),
    );
    let answer = WAYS.lags;
    origin.intercept = ({ path }, response) => path !== "/live" && answer(response);
    const relay = new Relay(onTestFinished, origin.url("/live"));
    await expectNamed(relay, /is slow/);
    answer = (response) => response.end("segment");
    await eventually(() => expect(relay.inputs.report).toMatchObject({ live: true, warning: "" }));
  });

  test("whose cache holds on to a playlist", async ({ onTestFinished }) => {
    const origin = await Origin.start(onTestFinished);
    origin.intercept = (_request, response) => response.writeHead(200, { age: "40" }).end(mediaPlaylist(["0.ts"]));
    const relay = new Relay(onTestFinished, origin.url("/live"));
    await eventually(() => expect(relay.fault).toBe("the playlist is stale: a cache keeps serving an old copy."));
  });
});
