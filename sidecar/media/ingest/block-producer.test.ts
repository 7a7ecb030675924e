import { createSocket } from "node:dgram";
import { once } from "node:events";
import { expect, onTestFinished, test } from "vitest";
import { eventually } from "../../../e2e/support/eventually.ts";
import { reservePort } from "../../../e2e/support/ports.ts";
import { SourceStatus_Input } from "../../../proto/generated/halocast/v1/standby.ts";
import { Muxer, SAMPLE } from "../testing/streams.ts";
import { BlockProducer } from "./block-producer.ts";

const bytesOf = (blocks) => Buffer.concat(blocks.map(({ payload }) => payload));

function source(url, onBlock) {
  const blocks = [];
  const settings = { targetDurationMs: 2000, nominalBitrateBps: 1e6 };
  const producer = new BlockProducer({ url, settings }, { bitrateBps: () => 1e6, latencyMs: () => 3000 }, (block) => {
    blocks.push(block);
    onBlock?.(block);
  });
  const stopping = new AbortController();
  const running = producer.run(stopping.signal, () => undefined);
  const stop = () => (stopping.abort(), running);
  onTestFinished(stop);
  return { producer, blocks, stop };
}

test("a standby goes on with a file at the byte where the active source stopped", async () => {
  const standby = source("sample:");
  const active = source("sample:", (block) => standby.producer.follow(block, 1));
  active.producer.begin({ epoch: 1, sequence: 0, continuesLog: false });
  await eventually(() => expect(standby.producer.hasSameBytes).toBe(true));
  expect(standby.producer).toMatchObject({ input: SourceStatus_Input.FIRST, report: { live: true, problem: "" } });
  expect(standby.blocks).toEqual([]);

  active.producer.standBy();
  const sequence = active.blocks.length;
  await eventually(() => expect(standby.producer.locate()).toBe("found"));
  standby.producer.begin({ epoch: 2, sequence, continuesLog: true });
  await eventually(() => expect(standby.blocks.length).toBeGreaterThan(5));
  expect(standby.blocks[0]).toMatchObject({ epoch: 2, sequence, offset: bytesOf(active.blocks).length });
  const bytes = bytesOf([...active.blocks, ...standby.blocks]);
  expect(bytes.equals(SAMPLE.subarray(0, bytes.length))).toBe(true);
});

test("two sources do not share a unicast port, and the second gets it when the first stops", async () => {
  const url = `udp://127.0.0.1:${await reservePort()}`;
  const first = source(url);
  await eventually(() => expect(first.producer.awaitsEncoder).toBe(true));
  const { producer } = source(url);
  await eventually(() => expect(producer.report.problem).toMatch(/another program has the port/));
  expect(producer).toMatchObject({ awaitsEncoder: true, input: SourceStatus_Input.NONE });
  await first.stop();
  await eventually(() => expect(producer.report.problem).toMatch(/^nothing arrives/));
});

test("two sources on one machine both get a multicast group", async () => {
  const port = await reservePort();
  const sources = [1, 2].map(() => source(`udp://239.255.0.1:${port}?localaddr=127.0.0.1`));
  const sender = createSocket("udp4");
  await once(sender.bind(0, "127.0.0.1"), "listening");
  onTestFinished(() => void sender.close());
  sender.setMulticastInterface("127.0.0.1");
  const frames = new Muxer().clip(200);
  await eventually(() => {
    for (const frame of frames) sender.send(frame, port, "239.255.0.1");
    for (const { producer } of sources)
      expect(producer).toMatchObject({ input: SourceStatus_Input.FIRST, awaitsEncoder: false });
  });
});
