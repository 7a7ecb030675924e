import express from "express";
import { once } from "node:events";
import { connect } from "node:net";
import { expect, onTestFinished, test, vi } from "vitest";
import { Muxer, Packaged } from "../testing/streams.ts";
import { Playout } from "./playout.ts";

test("a download of a segment that stops reading is cut off", async () => {
  const onDropped = vi.fn();
  const playout = new Playout(onDropped);
  const { blocks } = new Packaged().feed(new Muxer().clip(1200));
  // Larger than any socket buffer.
  for (const block of blocks.with(1, { ...blocks[1], payload: Buffer.alloc(30e6) })) playout.play(block, 1e6);
  const server = express().use(playout.routes).listen(0, "127.0.0.1");
  await once(server, "listening");
  const socket = connect(server.address().port, "127.0.0.1").on("error", () => undefined);
  onTestFinished(() => (socket.destroy(), server.close()));

  socket.pause().write("GET /segments/1-1.ts HTTP/1.1\r\nHost: edge\r\n\r\n");
  await vi.waitFor(() => expect(onDropped).toHaveBeenCalledOnce(), { timeout: 40_000 });
  expect(await new Promise((resolve) => server.getConnections((_error, count) => resolve(count)))).toBe(0);
});
