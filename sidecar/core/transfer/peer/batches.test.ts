import { expect, test } from "vitest";
import { OfferAnswer, ReceiverMessage } from "../../../../proto/generated/halocast/v1/transfer.ts";
import { seededRandom } from "../../../../common/base/random.ts";
import { PIECE_BYTES } from "../../../../common/model/file-limits.ts";
import { WHOLE_SHARE } from "../limits.ts";
import { PacedAllowance } from "../paced-allowance.ts";
import { Bitmap } from "./bitmap.ts";
import { Uploader } from "./uploader.ts";

const PIECES = 4000;

/** Runs an edge's uploader for a second, to a receiver that answers within a millisecond. Gives the pieces that left together. */
function bursts(uploadBps) {
  const [actions, held, receiver] = [[], new Bitmap(), { id: "receiver", key: "key" }];
  for (let piece = 0; piece < PIECES; piece++) held.add(piece);
  const uploader = new Uploader({
    ...{ role: "edge", held, random: seededRandom(1), act: (action) => actions.push(action), wakeBy() {} },
    store: { manifest: { pages: 0, pieces: PIECES, bytes: PIECES * PIECE_BYTES }, sizeOf: () => PIECE_BYTES },
    allowances: { upload: new PacedAllowance(() => uploadBps) },
  });
  uploader.follow({ receivers: [{ receiver, share: WHOLE_SHARE }], leastUploadBps: 0 }, 0);
  uploader.open(1, receiver, 0);
  const all = [];
  let reply = {};
  for (let nowMs = 0; nowMs < 1000; nowMs++) {
    uploader.onMessage(1, { ...ReceiverMessage.decode(new Uint8Array()), described: PIECES, ...reply }, nowMs);
    uploader.advance(nowMs);
    const sent = actions.filter(({ type }) => type === "sendPiece").map(({ index }) => index);
    const offers = actions.splice(0).flatMap(({ message }) => message?.offers ?? []);
    reply = { answers: offers.map(() => OfferAnswer.OFFER_ANSWER_ACCEPTED), arrived: sent.length, arrivedAtMs: nowMs };
    if (sent.length > 0) all.push(sent);
  }
  return all;
}

test("a fast sender sends batches of mostly consecutive pieces, and keeps to its allowance", () => {
  const all = bursts(400e6);
  const pieces = all.flat();
  expect(all.slice(10).filter(({ length }) => length !== 15)).toEqual([]);
  expect(Math.abs(pieces.length - 400e6 / 8 / PIECE_BYTES)).toBeLessThanOrEqual(15);
  expect(pieces.filter((piece, nth) => piece === pieces[nth - 1] + 1).length).toBeGreaterThan(0.8 * pieces.length);
});

test("a slow sender sends one piece at a time", () => {
  expect(new Set(bursts(50e6).map(({ length }) => length))).toEqual(new Set([1]));
});
