import { expect, test } from "vitest";
import { LadderNumbering } from "./ladder-numbering.ts";

test("after a restart, a rendition that no edge has listed is numbered like one that some edge has", () => {
  const numbering = new LadderNumbering();
  const atOrigin = { segment: 40, discontinuities: 0 };
  numbering.follow(2, { segment: 500, discontinuities: 3 });
  numbering.begin({ starts: new Map([1, 2].map((track) => [track, atOrigin])), isLoop: false });
  const numbers = [1, 2].map((track) => numbering.number({ header: { track }, atOrigin, isLast: true }));
  expect(numbers).toEqual(Array(2).fill({ segment: 501, discontinuities: 4 }));
});
