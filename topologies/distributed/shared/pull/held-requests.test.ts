import { expect, test } from "vitest";
import { HeldRequests, HOLD_MS, MAX_HELD } from "./held-requests.ts";

function serving(...children: string[]) {
  const held = new HeldRequests();
  const resumed: string[] = [];
  held.setChildren(children);
  const hold = (id: string, sequence: number, nowMs = 0): boolean =>
    held.hold(id, sequence, (atMs) => resumed.push(`${sequence} for ${id} at ${atMs}`), nowMs);
  return { held, resumed, hold };
}

test("a held request is resumed once: by its block, its withdrawal, its child's leaving, or its lapse", () => {
  const { held, resumed, hold } = serving("a", "b");
  for (const sequence of [1, 2, 3]) for (const id of ["a", "b"]) hold(id, sequence);
  held.arrived(1, 10);
  held.withdraw("a", [1, 2, 2, 9], 20);
  held.setChildren(["a"]);
  expect(held.advance(30)).toBe(HOLD_MS);
  expect(held.advance(HOLD_MS)).toBe(Infinity);
  for (const sequence of [1, 2, 3]) held.arrived(sequence, HOLD_MS + 1);
  expect(resumed).toEqual([
    "1 for a at 10",
    "1 for b at 10",
    "2 for a at 20",
    "2 for b at 30",
    "3 for b at 30",
    `3 for a at ${HOLD_MS}`,
  ]);
});

test("nothing is held for a stranger, twice for one block, or beyond a child's limit", () => {
  const { hold } = serving("a", "b");
  expect([hold("stranger", 1), hold("a", 1), hold("a", 1)]).toEqual([false, true, false]);
  const taken = Array.from({ length: 2 * MAX_HELD }, (_, sequence) => hold("b", sequence));
  expect(taken.filter(Boolean)).toHaveLength(MAX_HELD);
  expect(hold("a", 2)).toBe(true);
});
