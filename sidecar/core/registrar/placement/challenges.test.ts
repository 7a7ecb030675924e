import { expect, test } from "vitest";
import { seededRandom } from "../../../../common/base/random.ts";
import { Challenges } from "./challenges.ts";

const LOAD = { streams: 1.2, stripes: 5 };
const routesOver = (stripes) => Array.from({ length: stripes }, (_, stripe) => ({ stripes, stripe, parent: "above" }));
const edges = Array.from({ length: 25 }, (_, index) => ({ contact: { id: `edge-${index}` } }));
const pool = { routes: new Map(edges.map((edge) => [edge, routesOver(5)])), mayServe: () => true };
const [suspect, ...others] = edges;

test("every edge is as likely to sit on a jury, whenever it joined", () => {
  const challenges = new Challenges(seededRandom(1));
  const sat = Array.from(
    { length: 800 },
    () => (challenges.open(suspect, LOAD, pool), challenges.close(suspect)),
  ).flat();
  expect([sat.length, sat.includes(suspect)]).toEqual([800 * 6, false]);
  for (const edge of others) expect(Math.abs(sat.filter((one) => one === edge).length - 200)).toBeLessThan(50);
});

test("the store feeds a suspect the stripe that its jurors take from it, until they are striped anew or it ends", () => {
  const challenges = new Challenges(seededRandom(1));
  const [verifier] = challenges.open(suspect, LOAD, pool);
  const changed = (edge, stripes) =>
    challenges.amend(edge, routesOver(stripes)).filter(({ parent }) => parent !== "above");
  const [{ stripe }] = changed(suspect, 5);
  expect([changed(suspect, 5), changed(verifier, 5)]).toMatchObject([
    [{ parent: undefined }],
    [{ stripe, parent: "edge-0" }],
  ]);
  expect([challenges.amend(verifier, routesOver(5)).length, changed(verifier, 8)]).toEqual([5, []]);
  challenges.close(suspect);
  expect([changed(suspect, 5), changed(verifier, 5)]).toEqual([[], []]);
});
