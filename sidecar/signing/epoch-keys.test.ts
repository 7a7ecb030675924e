import { expect, test } from "vitest";
import { Block } from "../../proto/generated/halocast/v1/block.ts";
import { EpochKeys } from "./epoch-keys.ts";
import { EpochSigner } from "./signatures.ts";

/** Epochs are times in milliseconds, which take more than 32 bits. */
const [first, second, third, other] = [1, 2, 3, 4].map((step) => {
  const signer = new EpochSigner();
  return { signer, epoch: 1_800_000_000_000 + step, firstSequence: 0, log: 0, publicKey: signer.publicKey };
});

function verifies(keys, { signer, epoch }) {
  const { encoded, signature } = signer.sign({ ...Block.decode(new Uint8Array()), epoch });
  return keys.verify({ block: encoded, signature }) !== undefined;
}

test("a block verifies under the key of the term that it names, and under no other", () => {
  const keys = new EpochKeys();
  keys.follow([first, second]);
  const blocks = [first, second, third, { ...first, epoch: second.epoch }];
  expect(blocks.map((block) => verifies(keys, block))).toEqual([true, true, false, false]);
  expect(keys.verify({ block: new Uint8Array(), signature: new Uint8Array() })).toBeUndefined();
});

test("after a restart, only the last key of the old lineage is kept", () => {
  const keys = new EpochKeys();
  keys.follow([first, second]);
  keys.follow([other]);
  expect([first, second, other].map((block) => verifies(keys, block))).toEqual([false, true, true]);
});
