import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { pino } from "pino";
import { expect, onTestFinished, test } from "vitest";
import { limitSendQueues } from "./send-queue.ts";

/** Sends 8 MB to a client that reads nothing at first. Returns what the kernel held then, and what came in the end. */
async function sendToLateReader({ isLimited }) {
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  if (isLimited) await limitSendQueues(server, pino());
  const { port } = server.address();
  const client = connect(port, "127.0.0.1").pause();
  (await once(server, "connection"))[0].end(Buffer.alloc(8e6));
  const local = `0100007F:${port.toString(16).toUpperCase().padStart(4, "0")}`;
  const rows = readFileSync("/proc/net/tcp", "utf8").split("\n");
  const queues = rows.map((row) => row.trim().split(/\s+/)).filter((row) => row[1] === local);
  await once(client.resume(), "end");
  return { queuedBytes: Math.max(...queues.map((row) => parseInt(row[4], 16))), readBytes: client.bytesRead };
}

test.runIf(process.platform === "linux")("the kernel holds little for a client that does not read", async () => {
  const limited = await sendToLateReader({ isLimited: true });
  expect(limited.queuedBytes).toBeLessThan(350_000);
  expect(limited.readBytes).toBe(8e6);
  expect((await sendToLateReader({ isLimited: false })).queuedBytes).toBeGreaterThan(350_000);
});
