import { expect, test } from "vitest";
import { seededRandom } from "../../../common/base/random.ts";
import { RatioEstimator } from "./ratio-estimator.ts";

const fresh = () => new RatioEstimator("me", seededRandom(1));
const from = (author, ratio, age = 0) => ({ author, ratio, age });
const invented = (name, ratio) => Array.from({ length: 11 }, (_, index) => from(`${name}-${index}`, ratio));

function pass(estimator, rounds, { fromPublic = 0, fromPrivate = 0 } = {}) {
  for (let round = 0; round < rounds; round++) {
    for (let hit = 0; hit < fromPublic + fromPrivate; hit++) estimator.countHit(hit < fromPublic);
    estimator.nextRound();
  }
  return estimator;
}

/** Has each ratio told by a croupier of its own, one a round. */
function told(ratios, estimator = fresh()) {
  for (const [index, ratio] of ratios.entries()) {
    estimator.merge([from(`croupier-${index}`, ratio)], `croupier-${index}`);
    estimator.nextRound();
  }
  return estimator;
}

const HONEST = [0.16, 0.17, 0.18, 0.19, 0.2, 0.21, 0.22, 0.23, 0.24];

test("a public peer's estimate is of its hits in the last 25 rounds, once it has five rounds of them", () => {
  const estimator = pass(pass(fresh(), 3), 4, { fromPublic: 1, fromPrivate: 4 });
  expect([estimator.ratio, estimator.subset()]).toEqual([undefined, []]);
  expect(pass(estimator, 1, { fromPublic: 1, fromPrivate: 4 }).subset()).toEqual([from("me", 0.2)]);
  expect(pass(estimator, 24, { fromPublic: 5 }).ratio).toBe(121 / 125);
  expect(pass(estimator, 1, { fromPublic: 5 }).ratio).toBe(1);
});

test("the ratio is the mean of its own estimate and each author's newest", () => {
  const estimator = pass(fresh(), 5, { fromPublic: 1, fromPrivate: 1 });
  estimator.merge([from("a", 0.9, 5), from("b", 0.3, 1), from("me", 0)]);
  estimator.merge([from("a", 0.1, 4), from("b", 0.9, 2)]);
  expect(estimator.ratio).toBeCloseTo((0.5 + 0.1 + 0.3) / 3, 10);
});

test("an estimate is passed on a round older, and is forgotten after 50 rounds", () => {
  const estimator = fresh();
  estimator.merge([from("a", 0.1, 48), from("b", 0.2, 49), from("c", 0.3, 10), from("d", 0.9, 51)]);
  expect(pass(estimator, 2).subset()).toEqual([from("a", 0.1, 51), from("c", 0.3, 13)]);
  estimator.merge([from("c", 0.4)]);
  expect(pass(estimator, 1).subset()).toEqual([from("c", 0.4, 2)]);
  expect(pass(estimator, 50).ratio).toBeUndefined();
});

test("what is not a share is ignored", () => {
  const estimator = fresh();
  for (const ratio of [NaN, -0.1, 1.1, Infinity]) told(Array(10).fill(ratio), estimator);
  expect(estimator.ratio).toBeUndefined();
});

test("a message gives and takes at most 11 estimates, and 1,024 are kept", () => {
  const estimator = fresh();
  estimator.merge([...invented("first", 0), from("twelfth", 1)]);
  expect([estimator.ratio, estimator.subset().length]).toEqual([0, 10]);
  for (let message = 0; message < 200; message++) estimator.merge(invented(message, 1));
  expect(estimator.ratio).toBe((1024 - 11) / 1024);
});

test("a few croupiers that lie about their counts are left out", () => {
  expect(told([...HONEST, 1, 1, 0.9]).ratio).toBeCloseTo(0.2, 10);
});

test("invented estimates take the ratio no further than a quartile of what croupiers have said themselves", () => {
  const estimator = told(HONEST);
  estimator.merge(invented("absurd", 1));
  expect(estimator.ratio).toBeCloseTo(0.2, 10);
  for (let round = 0; round < 20; round++) {
    estimator.merge([from("caller", 0.3), ...invented(round, 0.3)]);
    estimator.nextRound();
  }
  expect(estimator.ratio).toBe(0.22);
});

test("a real change gets past the outlier filter", () => {
  const estimator = told(Array(50).fill(0.2));
  expect(told(Array(65).fill(0.6), estimator).ratio).toBeCloseTo(0.6, 10);
});
