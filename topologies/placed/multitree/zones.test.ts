import { expect, test } from "vitest";
import { seededRandom } from "../../../common/base/random.ts";
import { TreeHarness } from "../testing/tree-harness.ts";

const STRIPES = 4;
const ZONES = 6;

function audience(count, slotsOf, { maxHops = 12, isBlind = false } = {}) {
  const harness = new TreeHarness({ stripes: STRIPES, maxHops, sourceSlots: 10_000 });
  const random = seededRandom(1);
  for (let index = 0; index < count; index++) {
    const zone = `zone-${Math.floor(random() * ZONES)}`;
    harness.put(`edge-${index}`, "edge", slotsOf(random), isBlind ? "" : zone);
  }
  expect([harness.rest(), harness.violations()]).toEqual([true, []]);
  return harness;
}

/** The copies of the stream that enter a zone from outside it. */
function copiesInto(harness) {
  const zoneOf = (id) => (harness.roleOf(id) === "edge" ? harness.members.get(id).zone : undefined);
  return harness.links().filter(({ child, parent }) => zoneOf(child) !== zoneOf(parent)).length / STRIPES;
}

test.each([
  ["ample", () => 6],
  ["just enough", () => STRIPES],
  ["uneven", (random) => Math.floor(13 * random())],
])("with %s upload, each zone takes one copy of the stream, and the cloud sends one", (_name, slotsOf) => {
  const harness = audience(120, slotsOf);
  expect([copiesInto(harness), harness.cloudLinks().length]).toEqual([ZONES, STRIPES]);
});

test("a zone is whole again after its edges have come and gone", () => {
  const harness = audience(120, () => 5);
  for (let index = 0; index < 60; index++) {
    harness.remove(`edge-${index}`);
    harness.put(`late-${index}`, "edge", 5, `zone-${index % ZONES}`);
  }
  harness.rest();
  expect([copiesInto(harness), harness.violations()]).toEqual([ZONES, []]);
});

test("where upload is short, the cloud makes up each zone's own shortfall", () => {
  const harness = audience(120, () => 3);
  expect(harness.cloudLinks()).toHaveLength(120);
  expect(copiesInto(harness)).toBeLessThan(1.1 * (120 / STRIPES));
});

test("keeping to zones costs less than one hop on average", () => {
  const meanHops = (harness) =>
    harness.topology.shape().levels.reduce((sum, count, index) => sum + count * (index + 1), 0) / (240 * STRIPES);
  expect(meanHops(audience(240, () => 6))).toBeLessThan(1 + meanHops(audience(240, () => 6, { isBlind: true })));
});

test("under a tight hop limit, zones give way and the cloud sends no more than without them", () => {
  const cloudLinks = (isBlind) => audience(120, () => 6, { maxHops: 3, isBlind }).cloudLinks().length;
  expect(cloudLinks(false)).toBeLessThanOrEqual(cloudLinks(true));
});
