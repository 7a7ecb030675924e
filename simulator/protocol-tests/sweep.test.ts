// Bad days that nobody wrote: each seed draws an audience, and faults of every honest kind at overlapping times.
import { expect, test } from "vitest";
import { pick, seededRandom } from "../../common/base/random.ts";
import { TOPOLOGY_NAMES } from "../../topologies/index.ts";
import { DEPTH } from "../../sidecar/grpc/testing/fuzzer.ts";
import { run } from "../testing/run-scenario.ts";

const ZONES = ["a", "b", "c"];
const SEEDS = Array.from({ length: Math.ceil(2 * TOPOLOGY_NAMES.length * DEPTH) }, (_, index) => index + 1);

const isBlacklisting = ({ message }) => message.includes("blacklisted");

function badDay(seed, topology) {
  const random = seededRandom(seed);
  const from = (least, most) => least + Math.floor(random() * (most - least + 1));
  const passing = (fault) => ({ count: from(1, 3), for: `${from(1, 12)}s`, ...fault });
  const ending = (role) => ({ kind: pick(["Crash", "Leave"], random), role, count: role === "edge" ? from(1, 3) : 1 });
  const faults = [
    ...["edge", "angel", "helper", "store", "source"].map(ending),
    passing({ kind: "Freeze", role: pick(["edge", "edge", "angel", "store"], random) }),
    passing({ kind: "Mute", loss: from(10, 100) }),
    passing({ kind: "Throttle", link: `${from(50, 400)}k` }),
    passing({ kind: "Impair", loss: from(1, 30), delayUpTo: `${from(50, 1000)}ms` }),
    passing({ kind: "Partition", zone: pick(ZONES, random), count: undefined }),
  ];
  return {
    seed,
    duration: "95s",
    channel: {
      source: { url: "sample:", bitrate: "500k", upload: "1.5M" },
      overlay: { topology },
      edge: { upload: `${from(300, 800)}k` },
      angels: { min: 1, upload: "2.5M" },
      helpers: { min: 1 },
    },
    edges: [{ count: from(9, 18), zones: ZONES, joinOver: "10s" }],
    faults: faults.map((fault) => ({ ...fault, at: `${from(12, 35)}s` })),
  };
}

test.each(SEEDS.map((seed) => [TOPOLOGY_NAMES[seed % TOPOLOGY_NAMES.length], seed]))(
  "a %s keeps its invariants, blacklists nobody and recovers, with seed %i",
  (topology, seed) => {
    const { invariants, events } = run(badDay(seed, topology));
    expect(invariants).toMatchObject(Array(4).fill({ outcome: "held" }));
    expect(events.filter(isBlacklisting)).toEqual([]);
  },
);

test("a day with a forger does have a blacklisting", () => {
  const { events } = run({
    duration: "15s",
    channel: { edge: { upload: "2M" } },
    faults: [{ at: "5s", kind: "Forge", count: 3 }],
  });
  expect(events.filter(isBlacklisting)).not.toEqual([]);
});
