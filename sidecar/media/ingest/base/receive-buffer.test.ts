import { createSocket } from "node:dgram";
import { once } from "node:events";
import { expect, onTestFinished, test, vi } from "vitest";
import { ReceiveBuffer } from "./receive-buffer.ts";

const MIB = 2 ** 20;

/** A real socket, on a node whose limit the test sets. */
async function watched(bitrateBps: number, latencyMs: number, node: { limitBytes: number }) {
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
  const socket = createSocket("udp4");
  await once(socket.bind(0, "127.0.0.1"), "listening");
  onTestFinished(() => void (socket.close(), vi.useRealTimers()));
  const setSize = socket.setRecvBufferSize.bind(socket);
  let grantedBytes = 0;
  socket.setRecvBufferSize = (bytes) => setSize((grantedBytes = Math.min(bytes, node.limitBytes)));
  socket.getRecvBufferSize = () => 2 * grantedBytes;
  const buffer = new ReceiveBuffer({ bitrateBps: () => bitrateBps, latencyMs: () => latencyMs });
  buffer.watch(socket);
  return { socket, buffer, granted: () => grantedBytes };
}

const onLinux = test.runIf(process.platform === "linux");

onLinux("a limit that is too small is reported with the value to set, until that is set", async () => {
  const node = { limitBytes: 212_992 };
  const { buffer, granted } = await watched(20e6, 10_000, node);
  expect(buffer.problem).toMatch(`would lose input. Set net.core.rmem_max to ${32 * MIB} on the source's node.`);
  node.limitBytes = 32 * MIB;
  vi.advanceTimersByTime(1000);
  expect([buffer.problem, granted()]).toEqual([undefined, 32 * MIB]);
});

onLinux("datagrams that the kernel drops are reported", async () => {
  const { socket, buffer } = await watched(1e5, 1000, { limitBytes: 16_384 });
  expect(buffer.problem).toBeUndefined();
  const sender = createSocket("udp4");
  onTestFinished(() => void sender.close());
  sender.connect(socket.address().port, "127.0.0.1");
  await once(sender, "connect");
  for (let count = 0; count < 100; count++) sender.send(Buffer.alloc(1316));
  await vi.waitFor(
    () => {
      vi.advanceTimersByTime(1000);
      expect(buffer.problem).toMatch(
        `dropped datagrams that the source did not read in time. Set net.core.rmem_max to ${8 * MIB}`,
      );
    },
    { timeout: 20_000 },
  );
});
