import { expect, test } from "vitest";
import { StandbyPeers } from "./standby-peers.ts";

const edge = (id, more) => ({ id, role: "edge", invitation: "edges-1", generation: 2, ...more });

test("a peer that opens one session after another has one vote", () => {
  const peers = new StandbyPeers();
  for (let session = 1; session <= 5; session++) {
    peers.delete(session - 1);
    peers.add(session, edge("a"));
    peers.vote(session, { lacksRegistrar: true, lacksBlocks: false });
  }
  expect(peers.counted).toMatchObject({ peers: 1, votes: 1, withoutStream: 1, cutOffEdges: 1 });
});

test("the deny list names the sessions of revoked, banned and outdated peers, but no cloud pod by its name", () => {
  const peers = new StandbyPeers();
  const denied = [edge("a"), edge("b"), edge("c", { invitation: "t0" }), edge("d", { generation: 1 })];
  for (const [session, one] of [...denied, edge("e"), edge("a", { role: "store" })].entries()) peers.add(session, one);
  expect(peers.deny({ revoked: ["a", "t0"], blacklisted: ["b"], leastGeneration: 2 })).toEqual([0, 1, 2, 3]);
});
