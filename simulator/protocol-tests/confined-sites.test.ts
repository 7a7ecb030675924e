import { describe, expect, test } from "vitest";
import { run } from "../testing/run-scenario.ts";

describe.for(["MultiTree", "Hypercube", "MarketTree", "Mesh", "Alliance"])("in a %s", (topology) => {
  test.for([
    ["before", "0s", "8s"],
    ["after", "8s", "0s"],
  ])("confined shops get no public edge demoted that joined %s them", ([, publicAt, shopsAt]) => {
    const channel = { overlay: { topology }, edge: { upload: "4M" } };
    const edges = [
      { count: 3, nat: "Public", joinAt: publicAt },
      { count: 6, nat: "Symmetric", confined: true, joinAt: shopsAt },
    ];
    const { timeline, events } = run({ duration: "45s", channel, edges });
    expect(events.filter(({ message }) => message.includes("expelled"))).toEqual([]);
    expect(timeline.at(-1).continuity).toBe(100);
  });
});
