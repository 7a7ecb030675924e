import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { SenderMessage } from "../../proto/generated/halocast/v1/transfer.ts";
import { frameOf, messageIn } from "../../common/grpc/frames.ts";
import { framePartsOf } from "./piece-frames.ts";

const others = { offers: [3, 900], pages: 2, page: { index: 1, data: randomBytes(200) }, piece: undefined };

test("a piece is framed without a copy, and decodes at every length of its varints", () => {
  for (const index of [0, 127, 128, 16_383, 16_384, 2 ** 21, 2 ** 32 - 1])
    for (const size of [1, 123, 124, 127, 128, 16_383, 16_384, 65_536]) {
      const message = { ...others, piece: { index, data: randomBytes(size) } };
      const parts = framePartsOf(message);
      expect(parts[1] === message.piece.data).toBe(true);
      const frame = Buffer.concat(parts);
      expect(frame.readUInt32BE(1)).toBe(messageIn(frame).length);
      const decoded = SenderMessage.decode(messageIn(frame));
      expect(frameOf(SenderMessage, decoded).equals(frameOf(SenderMessage, message))).toBe(true);
    }
});

test("a message with no piece is one part", () => {
  expect(framePartsOf(others)).toEqual([frameOf(SenderMessage, others)]);
});
