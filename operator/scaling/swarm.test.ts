import { expect, test } from "vitest";
import { reportWith } from "../controller/testing/operator.ts";
import { swarmFrom } from "./swarm.ts";

const PRICES = { podPerHour: 1, egressPerGB: 1, per10kRequests: 1, per10kWrites: 1 };

function track(number, bitrateBps, watchingEdges, unparented, podShare) {
  const shape = { ...reportWith({}).shape, stripes: 4, unparented };
  return { track: number, podShare, report: reportWith({ bitrateBps, shape, demand: { watchingEdges } }) };
}

test("a fleet is sized for the track that lacks most, or else carries most, with that track's share of each pod", () => {
  const swarmOf = (...tracks) => swarmFrom(reportWith({ swarms: { tracks } }), [], PRICES, false);
  const [main, high] = [track(0, 1e4, 60, 40, 0.01), track(1, 3e6, 40, 0, 0.75)];
  expect(swarmOf(main, high, track(2, 1e6, 20, 0, 0.25))).toMatchObject({
    edges: 40,
    bitrateBps: 4e6,
    unserved: 0,
  });
  expect(swarmOf(main, high, track(2, 1e6, 20, 8, 0.25))).toMatchObject({ edges: 20, bitrateBps: 4e6, unserved: 2 });
});
