import { createSocket } from "node:dgram";
import { once } from "node:events";
import { createServer } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { eventually } from "../../../e2e/support/eventually.ts";
import { reservePort } from "../../../e2e/support/ports.ts";
import { scratchFile } from "../../../e2e/support/scratch.ts";
import { Muxer } from "../testing/streams.ts";
import { Input } from "./input.ts";
import { parseSourceUrl } from "../../../common/source-url/source-url.ts";

const CLIP = Buffer.concat(new Muxer().clip(200));

function ingest(url) {
  const plays = [[]];
  const sink = { packets: (packets) => plays.at(-1).push(...packets), interrupt: () => plays.push([]) };
  const input = new Input({ url }, { nominalBitrateBps: 1e6 }, sink);
  const stopping = new AbortController();
  const running = input.run(stopping.signal);
  onTestFinished(() => (stopping.abort(), running));
  return {
    problem: () => input.problem,
    whole: () => plays.filter((play) => Buffer.concat(play).equals(CLIP)).length,
  };
}

async function origin(handler) {
  const server = createServer(handler).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return `127.0.0.1:${server.address().port}`;
}

test("a file loops, and never faster than its own clock", async () => {
  const startedAtMs = performance.now();
  const input = ingest(`file:${scratchFile("a clip.ts", CLIP)}`);
  await eventually(() => expect(input.whole()).toBeGreaterThanOrEqual(4));
  expect(input.whole()).toBeLessThanOrEqual((performance.now() - startedAtMs + 50) / 200);
});

test.each([
  ["", /is empty/],
  ['<?xml version="1.0"?><MPD type="dynamic">', /the MPD ends before its closing tag/],
  ["<!DOCTYPE html><title>Sign in</title>", /a web page/],
  ["\0\0\0 ftypisom".repeat(200), /the MP4 file is truncated/],
  ["RIFF\0\0\0\0AVI ".repeat(200), /not HLS, nor MPEG-TS/],
])("a file that is no stream is named for what it is (%#)", async (contents, problem) => {
  const input = ingest(`file:${scratchFile("input", contents)}`);
  await eventually(() => expect(input.problem()).toMatch(problem));
});

test("a missing file is named", async () => {
  const input = ingest("file:no-such-clip.ts");
  await eventually(() => expect(input.problem()).toBe('cannot read "no-such-clip.ts": there is no such file.'));
});

test("an origin's refusal is reported without the secrets in the URL, and retried until it ends", async () => {
  let isUp = false;
  const host = await origin((request, response) => {
    const authorised = request.headers.authorization === `Basic ${btoa("user:p@ss")}`;
    if (request.url.startsWith("/old")) response.writeHead(302, { location: "/new" }).end();
    else response.writeHead(isUp && authorised ? 200 : 503).end(CLIP);
  });
  const input = ingest(`http://user:p%40ss@${host}/old?token=hidden`);
  await eventually(() => expect(input.problem()).toBe(`${host} answered 503 Service Unavailable.`));
  isUp = true;
  await eventually(() => expect(input.whole()).toBeGreaterThanOrEqual(2));
});

test("a UDP port that is taken is reported, and used once it is free", async () => {
  const [holder, sender] = [createSocket("udp4").bind(0, "127.0.0.1"), createSocket("udp4")];
  onTestFinished(() => sender.close());
  await once(holder, "listening");
  const { port } = holder.address();
  const input = ingest(`udp://127.0.0.1:${port}`);
  await eventually(() => expect(input.problem()).toMatch(/another program has the port/));
  holder.close();
  await eventually(() => expect(input.problem()).toMatch(/^nothing arrives/));
  await eventually(() => {
    sender.send(CLIP, port, "127.0.0.1");
    expect(input.problem()).toBeUndefined();
  });
});

test.each([
  ["udp://@:5000", { kind: "udp", host: "0.0.0.0", port: 5000, multicast: false }],
  ["UDP://localhost:5000?pkt_size=1316", { kind: "udp", host: "127.0.0.1" }],
  ["rtp://@239.1.2.3:5004?localaddr=192.0.2.1", { kind: "rtp", multicast: true, localAddress: "192.0.2.1" }],
  ["udp://[ff05::1]:5000", { host: "ff05::1", multicast: true }],
  ["file:///media/a%20b.ts", { path: "/media/a b.ts" }],
  ["file:100%.ts", { path: "100%.ts" }],
  ["srt://:9000", { kind: "srt", host: "0.0.0.0", listens: true }],
  ["srt://10.0.0.1:9000?latency=200000&mode=listener", { host: "10.0.0.1", listens: true }],
  ["srt://gateway.example:9000?mode=caller", { host: "gateway.example", listens: false }],
  ["rtmp://0.0.0.0/live/key", { port: 1935, listens: true }],
  ["RTMP://127.0.0.1:1936/live?listen=1", { port: 1936, listens: true }],
  ["rtsp://admin:p%40ss@[2001:db8::7]/stream?channel=1", { host: "2001:db8::7", port: 554, listens: false }],
])("%s is understood", (url, location) => {
  expect(parseSourceUrl(url)).toMatchObject(location);
});

test.each([
  ["/a#b@10.0.0.7/live", "the url seems to have a password with /, ? or # in it"],
  ["/a/b@camera/live", "calling the server over RTMP: the connection was refused."],
])("a port that may be the start of a password is not shown (%s)", async (rest, problem) => {
  const port = await reservePort();
  const input = ingest(`rtmp://127.0.0.1:${port}${rest}`);
  await eventually(() => expect(input.problem()).toContain(problem));
  expect(input.problem()).not.toContain(port);
});

test.each([
  ["udp://10.0.0.5@232.1.1.1:5000", ["10.0.0.5"]],
  ["udp://[2001:db8::5]@[ff3e::1]:5000", ["2001:db8::5"]],
  ["rtp://@232.1.1.1:5000?sources=10.0.0.5,10.0.0.6", ["10.0.0.5", "10.0.0.6"]],
  ["udp://encoder.example@239.1.1.1:5000", []],
  ["udp://0.0.0.0:5000?sources=10.0.0.5", []],
])("%s is joined for the senders %j", (url, sources) => {
  expect(parseSourceUrl(url).sources).toEqual(sources);
});
