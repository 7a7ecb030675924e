import { describe, expect, test } from "vitest";
import { Peer } from "../../sidecar/core/peer/peer.ts";
import { expectFlawless, TestSwarm } from "../testing/test-swarm.ts";

/**
 * Runs a swarm, and returns the messages that its edges send one another for each block that an edge plays. The
 * requests of one turn to one supplier are one message, as they are on a Pull call.
 */
function messagesForEachBlock(swarm: TestSwarm, durationMs: number) {
  const counts = { maps: 0, requests: 0, others: 0, played: 0 };
  const edges = new Set(swarm.edges.map(({ peer }) => peer));
  const { advance } = Peer.prototype;
  Peer.prototype.advance = function (nowMs) {
    const actions = advance.call(this, nowMs);
    const asked = new Set<string>();
    for (const action of edges.has(this) ? actions : []) {
      if (action.type === "fetch") asked.add(action.from.id);
      else if (action.type === "play") counts.played++;
      else if (action.type === "sendToEdge" && action.message.body.$case === "pull") counts.maps++;
      else if (["sendToEdge", "send", "refuse", "keepalive"].includes(action.type)) counts.others++;
    }
    counts.requests += asked.size;
    return actions;
  };
  try {
    swarm.run(durationMs);
  } finally {
    Peer.prototype.advance = advance;
  }
  const { maps, requests, others, played } = counts;
  return { maps: maps / played, requests: requests / played, all: (maps + requests + others) / played };
}

describe.each(["Mesh", "Alliance"])("twelve edges in the topology %s", (topology) => {
  test("send about two messages for each block, and none comes twice", () => {
    const swarm = new TestSwarm(1, { topology, latencyMs: 2000, stripes: 8 });
    swarm.addEdges(12);
    swarm.run(14_000);
    const duplicates = (): number => swarm.edges.reduce((sum, edge) => sum + edge.duplicates, 0);
    const duplicatesBefore = duplicates();
    const { maps, requests, all } = messagesForEachBlock(swarm, 3000);
    // Without early requests there are about three maps and nearly one request, and over four messages in all.
    expect(maps).toBeLessThan(0.9);
    expect(requests).toBeLessThan(0.45);
    expect(all).toBeLessThan(2.4);
    expect(duplicates()).toBe(duplicatesBefore);
    expectFlawless(swarm);
  });
});
