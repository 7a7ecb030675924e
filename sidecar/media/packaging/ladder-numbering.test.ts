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

test("after a restart, tracks that had drifted apart agree again, also those that only a third track lies near", () => {
  const numbering = new LadderNumbering();
  const [atOrigin, reached] = [{ segment: 0, discontinuities: 0 }, [3, 5, 7, 40]];
  for (const [index, segment] of reached.entries()) numbering.follow(index + 1, { segment, discontinuities: 0 });
  numbering.begin({ starts: new Map([1, 2, 3, 4].map((track) => [track, atOrigin])), isLoop: false });
  const numbers = [1, 2, 3, 4].map((track) => numbering.number({ header: { track }, atOrigin }).segment);
  expect(numbers).toEqual([8, 8, 8, 41]);
});
