import { expect, test } from "vitest";
import { channelWith } from "../../../controller/testing/operator.ts";
import { ImageHold } from "./image-hold.ts";

const SEEN = { observedGeneration: 3, conditions: [] };
const WORKLOADS = [
  { name: "tv-source", ownerUid: "uid-1", image: "pinned" },
  { name: "tv-store", ownerUid: "uid-1", image: "old" },
];
const channel = channelWith({
  source: { podTemplate: { spec: { containers: [{ name: "source", image: "pinned" }] } } },
});

function holdOf(workloads, status) {
  const hold = new ImageHold({ image: "new" }, { objects: (kind) => (kind === "Deployment" ? workloads : []) }, status);
  hold.read(channel);
  return hold;
}

test("a channel keeps its workloads until it is edited, and its image until the pass after it is admitted", () => {
  const hold = holdOf(WORKLOADS, SEEN);
  const state = () => [hold.platform.image, hold.turn.keepsWorkloads];
  expect(state()).toEqual(["old", true]);
  hold.read({ ...channel, metadata: { ...channel.metadata, generation: 4 } });
  expect(state()).toEqual(["old", false]);
  hold.admit();
  expect(state()).toEqual(["old", false]);
  expect(hold.describe("live/tv", channel, SEEN)).toMatchObject({
    image: { name: "new", state: "Updating" },
    isPinned: true,
  });
  hold.read(channel);
  expect(state()).toEqual(["new", false]);
});

test("a channel does not wait if it is new, or if its status says that it has the image", () => {
  const namesake = WORKLOADS.map((one) => ({ ...one, ownerUid: "uid-0" }));
  const holds = [holdOf([]), holdOf(namesake), holdOf(WORKLOADS, { ...SEEN, image: { name: "new" } })];
  expect(holds.map(({ isWaiting }) => isWaiting)).toEqual([false, false, false]);
});
