import { expect, test } from "vitest";
import { seededRandom } from "../../../../common/base/random.ts";
import { Hearings } from "./challenges.ts";

const LOAD = { streams: 1.2, stripes: 5 };
const routesOver = (stripes) => Array.from({ length: stripes }, (_, stripe) => ({ stripes, stripe, parent: "above" }));
const edges = Array.from({ length: 25 }, (_, index) => ({ contact: { id: `edge-${index}` } }));
const pool = { routes: new Map(edges.map((edge) => [edge, routesOver(5)])), mayServe: () => true };
const [suspect, ...others] = edges;

test("every edge is as likely to sit on a jury, whenever it joined", () => {
  const hearings = new Hearings(seededRandom(1));
  const sat = Array.from({ length: 800 }, () => (hearings.open(suspect, LOAD, pool), hearings.close(suspect))).flat();
  expect([sat.length, sat.includes(suspect)]).toEqual([800 * 6, false]);
  for (const edge of others) expect(Math.abs(sat.filter((one) => one === edge).length - 200)).toBeLessThan(50);
});

test("the store feeds a suspect the stripe that its jurors take from it, until they are striped anew or it ends", () => {
  const hearings = new Hearings(seededRandom(1));
  const [juror] = hearings.open(suspect, LOAD, pool);
  const changed = (edge, stripes) =>
    hearings.amend(edge, routesOver(stripes)).filter(({ parent }) => parent !== "above");
  const [{ stripe }] = changed(suspect, 5);
  expect([changed(suspect, 5), changed(juror, 5)]).toMatchObject([
    [{ parent: undefined }],
    [{ stripe, parent: "edge-0" }],
  ]);
  expect([hearings.amend(juror, routesOver(5)).length, changed(juror, 8)]).toEqual([5, []]);
  hearings.close(suspect);
  expect([changed(suspect, 5), changed(juror, 5)]).toEqual([[], []]);
});
