import { expect, test } from "vitest";
import { seededRandom } from "../../../common/base/random.ts";
import { Placed } from "../testing/placed.ts";

const STRIPES = 4;
const ZONES = 6;

function audience(count, slotsOf, { maxHops = 12, isBlind = false } = {}) {
  const placed = new Placed({ stripes: STRIPES, maxHops, sourceSlots: 10_000 });
  const random = seededRandom(1);
  for (let index = 0; index < count; index++) {
    const zone = `zone-${Math.floor(random() * ZONES)}`;
    placed.put(`edge-${index}`, "edge", slotsOf(random), isBlind ? "" : zone);
  }
  expect([placed.rest(), placed.violations()]).toEqual([true, []]);
  return placed;
}

/** The copies of the stream that enter a zone from outside it. */
function copiesInto(placed) {
  const zoneOf = (id) => (placed.roleOf(id) === "edge" ? placed.members.get(id).zone : undefined);
  return placed.links().filter(({ child, parent }) => zoneOf(child) !== zoneOf(parent)).length / STRIPES;
}

test.each([
  ["ample", () => 6],
  ["just enough", () => STRIPES],
  ["uneven", (random) => Math.floor(13 * random())],
])("with %s upload, each zone takes one copy of the stream, and the cloud sends one", (_name, slotsOf) => {
  const placed = audience(120, slotsOf);
  expect([copiesInto(placed), placed.cloudLinks().length]).toEqual([ZONES, STRIPES]);
});

test("a zone is whole again after its edges have come and gone", () => {
  const placed = audience(120, () => 5);
  for (let index = 0; index < 60; index++) {
    placed.remove(`edge-${index}`);
    placed.put(`late-${index}`, "edge", 5, `zone-${index % ZONES}`);
  }
  placed.rest();
  expect([copiesInto(placed), placed.violations()]).toEqual([ZONES, []]);
});

test("where upload is short, the cloud makes up each zone's own shortfall", () => {
  const placed = audience(120, () => 3);
  expect(placed.cloudLinks()).toHaveLength(120);
  expect(copiesInto(placed)).toBeLessThan(1.1 * (120 / STRIPES));
});

test("keeping to zones costs less than one hop on average", () => {
  const meanHops = (placed) =>
    placed.topology.shape().levels.reduce((sum, seats, index) => sum + seats * (index + 1), 0) / (240 * STRIPES);
  expect(meanHops(audience(240, () => 6))).toBeLessThan(1 + meanHops(audience(240, () => 6, { isBlind: true })));
});

test("under a tight hop limit, zones give way and the cloud sends no more than without them", () => {
  const cloudLinks = (isBlind) => audience(120, () => 6, { maxHops: 3, isBlind }).cloudLinks().length;
  expect(cloudLinks(false)).toBeLessThanOrEqual(cloudLinks(true));
});
