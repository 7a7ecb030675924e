import { pino } from "pino";
import { expect, onTestFinished, test, vi } from "vitest";
import { scrape } from "../../e2e/support/metrics.ts";
import { settingsWith } from "../overlay/testing/settings.ts";
import { generateKeys } from "../transport/signing.ts";
import { startEdge } from "./edge.ts";
import { openPod } from "./pod.ts";
import { startSource } from "./source.ts";

const keys = generateKeys();
const eventually = (check) => vi.waitFor(check, { timeout: 20_000 });

async function start(role, name, publicKey, wire) {
  const options = { channel: "test", name, host: "127.0.0.1", httpPort: 0, grpcPort: 0, publicKey };
  const pod = await openPod(role, options, pino({ enabled: false }), () => true);
  const running = wire(pod);
  onTestFinished(() => (running.close(), pod.close()));
  return { http: `http://127.0.0.1:${pod.ports.http}`, grpc: pod.contact.address, failed: pod.failed };
}

async function edgeWithKey(publicKey) {
  const options = { url: "sample:", privateKey: keys.privateKey, settings: settingsWith({ nominalBitrateBps: 4e5 }) };
  const source = await start("source", "source", keys.publicKey, (pod) => startSource(pod, options));
  return start("edge", "edge", publicKey, (pod) => startEdge(pod, { registrar: source.grpc }));
}

test("an edge plays and passes on nothing that its channel's key did not sign, and asks to be restarted", async () => {
  const { http, failed } = await edgeWithKey(generateKeys().publicKey);
  expect(await failed).toContain("signs with another key");
  await eventually(async () => expect((await scrape(http)).sum("halocast_forged_blocks_total")).toBeGreaterThan(5));
  const metrics = await scrape(http);
  expect(metrics.sum("halocast_blocks_total", { outcome: "on_time" })).toBe(0);
  expect(metrics.sum("halocast_received_bytes_total")).toBe(0);
});

test("the first request for a playlist waits for a segment, and odd paths get plain refusals", async () => {
  const { http } = await edgeWithKey(keys.publicKey);
  const playlist = await fetch(`${http}/live.m3u8`);
  expect(playlist.headers.get("content-type")).toBe("application/vnd.apple.mpegurl");
  const segment = await fetch(`${http}/${/^segments.*/m.exec(await playlist.text())[0]}`);
  expect(Buffer.from(await segment.arrayBuffer()).toString("hex", 0, 3)).toBe("474000");

  const answers = await Promise.all(
    ["segments/0-0.ts", "segments/%zz", "%2e%2e/stats.ts"].map((path) => fetch(`${http}/${path}`)),
  );
  expect(answers.map(({ status }) => status)).toEqual([404, 400, 404]);
  expect(await answers[1].text()).toBe("Bad Request");
  expect((await fetch(`${http}/live.ts`, { method: "HEAD" })).headers.get("content-type")).toBe("video/mp2t");
});
