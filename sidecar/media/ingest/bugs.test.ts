import { createSocket } from "node:dgram";
import { expect, onTestFinished, test, vi } from "vitest";
import { eventually } from "../../../e2e/support/eventually.ts";
import { reservePort } from "../../../e2e/support/ports.ts";
import { scratchFile } from "../../../e2e/support/scratch.ts";
import { Muxer } from "../testing/streams.ts";
import { Input } from "./input.ts";
import { OriginClient } from "./origin/client/client.ts";
import { Senders } from "./udp/senders.ts";

const CLIP = Buffer.concat(new Muxer().clip(200));
const BUG = /^the source has met a bug of its own \(TypeError at [\w-]+\/[\w-]+\.[jt]s:\d+\)\. Please report it\.$/;

/** An input whose sink counts packets. An error that escaped it would fail the whole test run. */
function ingest(url: string) {
  const sink = { count: 0, packets: ({ length }) => void (sink.count += length), interrupt: () => undefined };
  const input = new Input({ url }, { nominalBitrateBps: 1e6 }, sink);
  const stopping = new AbortController();
  const running = input.run(stopping.signal);
  onTestFinished(() => (stopping.abort(), running));
  return { input, sink };
}

async function overUdp() {
  const [port, sender] = [await reservePort(), createSocket("udp4")];
  const timer = setInterval(() => sender.send(CLIP, port, "127.0.0.1"), 20);
  onTestFinished(() => void (clearInterval(timer), sender.close()));
  return ingest(`udp://127.0.0.1:${port}`);
}

const fromFile = () => ingest(`file:${scratchFile("clip", CLIP)}`);

test.each([
  ["opening a file", fromFile, () => vi.spyOn(OriginClient.prototype, "openEntry")],
  ["reading a datagram", overUdp, () => vi.spyOn(Senders.prototype, "push")],
  ["passing packets on", overUdp, (sink) => vi.spyOn(sink, "packets")],
])("a bug in %s is reported without its message, and the input is tried again", async (_name, start, spyOn) => {
  const { input, sink } = await start();
  const spy = spyOn(sink).mockImplementation(() => {
    throw new TypeError("cannot read https://origin.example/a/b.ts:1:1");
  });
  onTestFinished(() => spy.mockRestore());
  await eventually(() => expect(input.problem).toMatch(BUG));
  expect(input.isLive).toBe(false);
  spy.mockRestore();
  sink.count = 0;
  await eventually(() => expect([input.isLive, sink.count > 0]).toEqual([true, true]));
  expect(input.problem).toMatch(BUG);
});
