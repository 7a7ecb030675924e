import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { GATHER, PieceGatherer } from "./piece-gatherer.ts";

beforeEach(() => void vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] }));
afterEach(() => void vi.useRealTimers());

function link() {
  const seen = [];
  const onMessage = ({ piece }) => seen.push(piece?.index ?? "offers");
  const gatherer = new PieceGatherer({ onMessage, onClose: () => seen.push("closed") });
  const receive = (...indexes) => indexes.forEach((index) => gatherer.onMessage({ piece: { index } }));
  return { seen, gatherer, receive };
}

test("a slow link's pieces never wait", () => {
  const { seen, receive } = link();
  for (let index = 0; index < 3; index++, vi.advanceTimersByTime(50)) {
    receive(index);
    expect(seen.at(-1)).toBe(index);
  }
});

test("a fast link's pieces wait until the group is full, or until the first has waited long enough", () => {
  const { seen, receive } = link();
  receive(0, 1);
  vi.advanceTimersByTime(GATHER.ms - 1);
  receive(2);
  expect(seen).toEqual([0]);
  vi.advanceTimersByTime(1);
  expect(seen).toEqual([0, 1, 2]);
  receive(...Array(GATHER.pieces).keys());
  expect([seen.length, vi.getTimerCount()]).toEqual([3 + GATHER.pieces, 0]);
});

test("other messages and the end of the link do not wait, and come after the pieces before them", () => {
  const { seen, gatherer, receive } = link();
  receive(0, 1);
  gatherer.onMessage({ offers: [7] });
  expect(seen).toEqual([0, 1, "offers"]);
  receive(2);
  gatherer.onClose();
  expect([seen.slice(3), vi.getTimerCount()]).toEqual([[2, "closed"], 0]);
});
