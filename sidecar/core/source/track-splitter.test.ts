import { expect, test } from "vitest";
import { Block } from "../../../proto/generated/halocast/v1/block.ts";
import { keyOf, isBlockKey } from "../../bucket/keys.ts";
import { EpochKeys } from "../../signing/epoch-keys.ts";
import { EpochSigner } from "../../signing/signatures.ts";
import { lineageOfTrack } from "../protocol/lineage.ts";
import { TrackSplitter } from "./track-splitter.ts";

const ON_DEMAND = { latencyMs: 2000, onDemand: { lingerMs: 0, mayLend: false } };
const ALWAYS = { latencyMs: 2000 };

/** A source's media: each call gives the splitter a chunk of ten bytes, 50 ms after the last. */
function media(splitter, { sequence = 0, offset = 0, timestampMs = 0 } = {}) {
  return (track, isFirst, settings = ON_DEMAND, more = {}) => {
    const bundle = isFirst ? { size: 20, durationMs: 100, leads: track === 1, ladder: "" } : undefined;
    const place = { epoch: 1, sequence: sequence++, offset: (offset += 10) - 10, timestampMs: (timestampMs += 50) };
    return splitter.split({ ...place, payload: Buffer.alloc(10), chunk: { track, bundle }, ...more }, settings);
  };
}

const numbersIn = (blocks, track) => blocks.filter((one) => one.track === track).map(({ sequence }) => sequence);
const isConsecutive = (numbers) => numbers.every((number, index) => number === index);

test("a channel that has never been split keeps the blocks that the release's edges read", () => {
  const splitter = new TrackSplitter();
  const blocks = [1, 2].flatMap((track) => media(splitter)(track, true, ALWAYS));
  expect(blocks.map(({ track, inLog }) => [track, inLog])).toEqual(Array(2).fill([undefined, undefined]));
  expect([splitter.places, splitter.listing.renditions]).toEqual([undefined, []]);
});

test("the log and each track are numbered without a gap, and a silent track gets a filler every 200 ms", () => {
  const send = media(new TrackSplitter());
  const blocks = [send(1, true), send(2, true), ...Array.from({ length: 40 }, () => send(1, false))].flat();
  expect(isConsecutive(blocks.map(({ inLog }) => inLog.sequence))).toBe(true);
  for (const track of [undefined, 1, 2]) expect(isConsecutive(numbersIn(blocks, track))).toBe(true);
  const fillers = blocks.filter(({ isFiller }) => isFiller);
  expect([undefined, 1, 2].map((track) => numbersIn(fillers, track).length)).toEqual([11, 0, 10]);
});

test("a segment ends in the swarm where it began, when the delivery is edited", () => {
  const send = media(new TrackSplitter());
  const swarms = [send(1, true), send(1, false, ALWAYS), send(1, true, ALWAYS), send(1, false), send(1, true)];
  expect(swarms.map(([{ track }]) => track)).toEqual([1, 1, undefined, undefined, 1]);
});

test("a rendition that has left the ladder loses its swarm, and a standby that never saw it numbers on", () => {
  const [active, standby] = [new TrackSplitter(), new TrackSplitter()];
  const send = media(active);
  const early = [send(2, true), ...Array.from({ length: 2500 }, () => send(1, true))].flat();
  expect(active.listing.renditions.map(({ track }) => track)).toEqual([1]);
  standby.adopt(active.places);
  const last = send(1, true);
  for (const block of last) standby.follow(block, ON_DEMAND);
  const firstSequence = last.at(-1).inLog.sequence + 1;
  const terms = [{ epoch: 2, firstSequence, trackStarts: standby.beginTerm() }];
  const [{ sequence }] = media(standby, { sequence: firstSequence, timestampMs: 126_000 })(2, true);
  expect([sequence, lineageOfTrack(terms, 2)[0].firstSequence]).toEqual(Array(2).fill(numbersIn(early, 2).length));
  expect(standby.listing.renditions.find(({ track }) => track === 2).opensAt).toBe(sequence);
});

test("an obstacle reaches the watchers of every rendition", () => {
  const send = media(new TrackSplitter());
  [1, 2].forEach((track) => send(track, true));
  const blocks = [send(1, false, ON_DEMAND, { obstacle: "no sound" }), send(2, false), send(2, false)];
  expect(blocks.map(([{ obstacle }]) => obstacle)).toEqual(["no sound", "no sound", undefined]);
});

test("a track's block is valid in no other swarm, and has a bucket key of its own", () => {
  const signer = new EpochSigner();
  const block = signer.sign({ ...Block.decode(new Uint8Array()), epoch: 7, sequence: 5, track: 2 });
  const isValidIn = (track) => {
    const keys = new EpochKeys(track);
    keys.follow([{ epoch: 7, publicKey: signer.publicKey }]);
    return keys.verify({ block: block.encoded, signature: block.signature }) !== undefined;
  };
  expect([0, 1, 2].map(isValidIn)).toEqual([false, false, true]);
  expect([keyOf(block, 1), isBlockKey(keyOf(block, 4), "")]).toEqual(["7-2/000000000005.block", true]);
});
