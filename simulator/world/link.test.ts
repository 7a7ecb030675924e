import { expect, test } from "vitest";
import { VirtualClock } from "./clock.ts";
import { Link } from "./link.ts";

test("a link sends at its rate, shares a backlog among its flows, and drops that of a closed one", () => {
  const clock = new VirtualClock();
  const link = new Link(clock, 80_000);
  const departures = [];
  const [a, b, c] = ["a", "b", "c"].map((name) => ({
    isOpen: true,
    depart: (atMs) => departures.push(`${name}${atMs}`),
  }));
  for (const flow of [a, a, a, a, a, a, b, c]) link.send(flow, 1000, () => undefined);
  c.isOpen = false;
  clock.run(1000);
  expect(departures).toEqual(["a100", "a200", "a300", "a400", "b500", "a600", "a700"]);
});
