import { expect, test } from "vitest";
import { Simulation } from "../simulation.ts";
import { scenarioWith } from "../testing/run-scenario.ts";

/** Runs four edges, and returns the outcome with the operator's verdict at the end of some seconds. */
function watch(fields, seconds, meddle = () => undefined) {
  const channel = { edge: { upload: "3M" } };
  const simulation = new Simulation(scenarioWith({ edges: [{ count: 4 }], channel, ...fields }));
  const verdicts = [];
  while (!simulation.isOver) {
    const second = simulation.step();
    meddle(simulation.swarm, second);
    if (!seconds.includes(second)) continue;
    const { conditions, availability } = simulation.outcome().status;
    verdicts.push([conditions.find(({ type }) => type === "QoSMet").reason, availability]);
  }
  return { ...simulation.outcome(), verdicts };
}

const near = (value) => expect.toSatisfy((found) => Math.abs(found - value) < 5);

test.each([
  ["is killed", { podStartup: "57s", faults: [{ kind: "Crash", role: "source", at: "10s" }] }],
  ["freezes", { faults: [{ kind: "Freeze", role: "source", at: "10s", for: "57s" }] }],
])("a source that %s for 57 s costs as much availability as the viewers lost of the stream", (_, fields) => {
  const { totals, verdicts, timeline } = watch({ duration: "90s", ...fields }, [9, 40, 76, 90]);
  // The simulator knows the blocks that the encoder made meanwhile, so its continuity is a check on the clock.
  expect([totals.availability, totals.availability]).toEqual([near(totals.continuity), near((100 * 33) / 90)]);
  expect(timeline[40].stalledEdges).toBe(4);
  expect(verdicts).toEqual([
    ["OnTarget", 100],
    ["SourceDown", 0],
    ["UnderTarget", expect.toSatisfy((found) => found > 35 && found < 70)],
    ["OnTarget", 100],
  ]);
});

test("a source that is back within seconds costs the status those seconds, and no more", () => {
  const faults = [{ kind: "Crash", role: "source", at: "16s" }];
  const { verdicts, totals } = watch({ duration: "22s", podStartup: "1s", faults }, [22]);
  const gapSeconds = 22 * (1 - totals.availability / 100);
  expect([gapSeconds > 1, verdicts]).toEqual([true, [["UnderTarget", near(100 * (1 - gapSeconds / 15))]]]);
});

test("an edge that freezes has no stream, though it misses no block", () => {
  const { totals, verdicts } = watch({ duration: "20s", faults: [{ kind: "Freeze", count: 1, at: "5s" }] }, [20]);
  expect([totals.continuity, totals.availability, verdicts]).toEqual([100, near(81), [["EdgesDown", 75]]]);
});

/** Makes a peer's heartbeats like those of the first release, which had no playout time. */
function omitPlayoutTime(peer) {
  const advance = peer.advance.bind(peer);
  peer.advance = (nowMs) => {
    const actions = advance(nowMs);
    for (const { message } of actions) if (message?.body.$case === "heartbeat") delete message.body.value.playout;
    return actions;
  };
}

test.for(["this release", "the first release"])("edges of %s to which every block is lost are stalled", (release) => {
  const { verdicts } = watch({ duration: "26s" }, [4, 26], (swarm, second) => {
    if (second === 1 && release === "the first release")
      for (const { peer } of swarm.living("edge")) omitPlayoutTime(peer);
    const senders = ["source", "store", "angel", "helper", "edge"].flatMap((role) => swarm.living(role));
    if (second >= 5) for (const host of senders) host.isMuteTo = ({ contact }) => contact.role === "edge";
  });
  expect(verdicts).toEqual([
    ["OnTarget", 100],
    ["EdgesStalled", 0],
  ]);
});

const secondsFrom = (first, last) => Array.from({ length: last - first + 1 }, (_, index) => first + index);

test("the availability falls while an edge is frozen, and does not jump when it thaws", () => {
  const faults = [{ kind: "Freeze", count: 1, at: "15s", for: "20s" }];
  const { verdicts } = watch({ duration: "37s", faults }, secondsFrom(20, 37));
  expect(verdicts.map(([reason]) => reason)).not.toContain("OnTarget");
  expect(verdicts.slice(-6).map(([, availability]) => availability)).toEqual(Array(6).fill(near(76)));
});
