import { expect, test } from "vitest";
import { overviewLines } from "./overview.ts";

const conditions = (status, reason) => [{ type: "Ready", status, reason, message: "No input." }];
const figures = {
  edges: 6,
  angels: 0,
  helpers: 0,
  costPerHour: 0,
  bitrate: "4M",
  continuity: 100,
  offload: 80,
  viewers: 2,
};

test("twenty channels fit a small terminal, and the one in trouble is shown", () => {
  const pool = { channels: 20, edges: 6, outsideEdges: 0, watchingEdges: 2, stalledEdges: 0 };
  const events = [
    { kind: "EdgePool", name: "shops", status: { ...pool, conditions: conditions("True", "PoolReady") } },
    ...Array.from({ length: 20 }, (_, index) => ({
      kind: "StreamChannel",
      name: `tv-${index}`,
      status: {
        ...figures,
        conditions: index === 19 ? conditions("False", "InputMissing") : conditions("True", "Streaming"),
      },
    })),
  ];
  const resources = events.map(({ kind, name }) => ({ kind, metadata: { name } }));
  const lines = overviewLines(resources, new Map(events.map((event) => [event.name, event])), 9);
  expect(lines.map(([text]) => text)).toEqual([
    "POOL   STATE      CHANNELS  EDGES  OUTSIDE  WATCHING  STALLED",
    "shops  PoolReady  20        6      0        2         0",
    "CHANNEL  STATE         EDGES  BITRATE  CONTINUITY  OFFLOAD  VIEWERS",
    "tv-19    InputMissing  6      4M       100%        80%      2",
    "tv-0     Streaming     6      4M       100%        80%      2",
    "and 18 more",
    "",
    "tv-19: No input.",
  ]);
});

test("a shop that has gone is named once, though the pool's condition names it too", () => {
  const gone = { type: "EdgesPlaying", status: "False", reason: "EdgesGone", message: "No picture on york@t1." };
  const roster = { stalled: 0, lost: 1, stopped: 0, troubled: [{ name: "york@t1", state: "lost" }] };
  const status = { channels: 1, edges: 0, roster, conditions: [...conditions("True", "PoolReady"), gone] };
  const statuses = new Map([["shops", { kind: "EdgePool", name: "shops", status }]]);
  const lines = overviewLines([{ kind: "EdgePool", metadata: { name: "shops" } }], statuses, 9);
  expect(lines.map(([text]) => text).filter((text) => text.includes("york"))).toEqual([
    "shops: york@t1 is lost. See halocast edges.",
  ]);
});
