import { expect, test } from "vitest";
import { ReceiverMessage } from "../../../../proto/generated/halocast/v1/transfer.ts";
import { Bitmap } from "./bitmap.ts";
import { Inlink } from "./inlink.ts";
import { Outlink } from "./outlink.ts";

test("a receiver's long lists reach the sender whole, in messages under 32 KiB", () => {
  const held = new Bitmap();
  for (let piece = 0; piece < 400_000; piece += piece < 100 ? 1 : 31) held.add(piece);
  const link = new Inlink(1, undefined, 0);
  link.draft(0).unwanted = held.toPieceSet([400_001]);
  held.add(400_001);
  for (let piece = 4_000_000; piece < 4_010_000; piece++) if (held.add(piece)) link.note(piece, true, 0);
  const messages = link.takeMessages(5_000_000);
  const seen = new Bitmap();
  for (const message of messages) {
    expect(ReceiverMessage.encode(message).finish().length).toBeLessThan(32 * 1024);
    if (message.unwanted) seen.addAll(message.unwanted);
    for (const piece of message.taken) seen.add(piece);
  }
  expect(seen.size).toBe(held.size);
  expect(seen.toPieceSet().words.join()).toBe(held.toPieceSet().words.join());
  expect(messages.findIndex(({ isBusy }) => !isBusy)).toBe(messages.length - 1);
});

test("a piece that is stored after a later one does not make the link seem congested from then on", () => {
  const delayMs = 20;
  const [inlink, outlink] = [new Inlink(1, {}, 0), new Outlink(1, {}, 0)];
  const acknowledge = (sentAtMs, nowMs) => {
    inlink.acknowledge(sentAtMs + delayMs, nowMs);
    return outlink.onArrived(inlink.takeMessages(0)[0], 0, nowMs);
  };
  outlink.onSent(1000);
  outlink.onSent(2000);
  acknowledge(2000, 2030);
  acknowledge(1000, 2500);
  outlink.onSent(3000);
  expect(acknowledge(3000, 3030)).toBe(false);
  expect(outlink.queueing.ms).toBe(0);
});
