import { expect, test } from "vitest";
import { seededRandom } from "../../../../common/base/random.ts";
import { AMONG_ASSIGNED_PARENTS } from "./challenge-rules.ts";
import { Challenges } from "./challenges.ts";

const routesOver = (stripes) => Array.from({ length: stripes }, (_, stripe) => ({ stripes, stripe, parent: "above" }));
const edges = Array.from({ length: 25 }, (_, index) => ({ contact: { id: `edge-${index}` } }));
const candidates = { routes: new Map(edges.map((edge) => [edge, routesOver(5)])), isFit: () => true };
const [suspect, ...others] = edges;
const request = { suspect, streams: 1.2, stripes: 5, rules: AMONG_ASSIGNED_PARENTS };

test("every edge is as likely to be a verifier, whenever it joined", () => {
  const challenges = new Challenges(seededRandom(1));
  const drawn = Array.from(
    { length: 800 },
    () => (challenges.open(request, candidates), challenges.close(suspect)),
  ).flat();
  expect([drawn.length, drawn.includes(suspect)]).toEqual([800 * 6, false]);
  for (const edge of others) expect(Math.abs(drawn.filter((one) => one === edge).length - 200)).toBeLessThan(50);
});

test("the store feeds a suspect the stripe that its verifiers take from it, until they are striped anew or it ends", () => {
  const challenges = new Challenges(seededRandom(1));
  const [verifier] = challenges.open(request, candidates);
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
