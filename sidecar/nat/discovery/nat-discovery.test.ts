import { once } from "node:events";
import { createServer } from "node:net";
import { expect, onTestFinished, test, vi } from "vitest";
import { turns } from "../../../common/http/testing/client.ts";
import { Machine } from "./machine.ts";
import { NatDiscovery } from "./nat-discovery.ts";

test.for([
  ["a test that a stall spoiled is made again at once", [1000, 0], ["symmetric", "public"], 2],
  ["a sound test is not", [0], ["symmetric"], 1],
  ["nor is one that found the edge public in spite of a stall", [1000], ["public"], 1],
  ["a process that always stalls makes four", Array(9).fill(1000), Array(9).fill("cone"), 4],
])("%s", async ([, stallsMs, results, count]) => {
  let [nowMs, made] = [0, 0];
  const clock = vi.spyOn(performance, "now").mockImplementation(() => nowMs);
  const run = async () => ((nowMs += stallsMs[made]), { nat: results[made++] });
  const discovery = new NatDiscovery(
    { run },
    { start: vi.fn(), publicPeersAwayFrom: () => [] },
    new Machine(true),
    vi.fn(),
  );
  onTestFinished(() => (discovery.close(), clock.mockRestore()));
  void discovery.onRequest({ record: { id: "shop", address: "192.0.2.1:7400" }, testers: [], neighbours: [] });
  await turns(2);
  expect([made, discovery.status.nat]).toEqual([count, results[count - 1]]);
});

/** A discovery whose first test has found this, on a machine with one private address. */
async function discovered(result) {
  const machine = Object.defineProperty(new Machine(false), "hosts", { value: ["10.20.1.10"] });
  const gossip = { start: vi.fn(), publicPeersAwayFrom: () => [] };
  const discovery = new NatDiscovery({ run: async () => result }, gossip, machine, vi.fn());
  onTestFinished(() => discovery.close());
  void discovery.onRequest({ record: { id: "shop", address: "192.0.2.1:7400" }, testers: [], neighbours: [] });
  await turns(2);
  return { discovery, machine };
}

test.for([
  [{ nat: "symmetric" }, { hosts: ["10.20.1.10"] }],
  [{ nat: "cone", hasFarNeighbour: true }, { hosts: ["10.20.1.10"] }],
  [{ nat: "cone" }, undefined],
  [{ nat: "public", hasFarNeighbour: true }, undefined],
])("an edge that has found %j offers %j", async ([result, offered]) => {
  expect((await discovered(result)).discovery.status.offered).toEqual(offered);
});

test("an edge leaves its routed network after eight failed links in a row, and lets go of the machine when closed", async () => {
  const { discovery, machine } = await discovered({ nat: "symmetric" });
  const access = { network: "wan", host: "10.20.1.10", isOpen: true };
  discovery.onAccess(access);
  for (const isOpened of [...Array(7).fill(false), true, ...Array(7).fill(false)]) discovery.onRoutedLink(isOpened);
  expect(discovery.status.access).toEqual(access);
  discovery.onRoutedLink(false);
  expect(discovery.status.access).toBeUndefined();
  discovery.close();
  expect(machine.listenerCount("mapped")).toBe(0);
});

test("channels that test one address at the same time share a test", async () => {
  const [machine, run] = [new Machine(true), vi.fn(async () => "cone")];
  const results = await Promise.all([1, 2, 3].map(() => machine.testNat("192.0.2.1:7400", run)));
  await machine.testNat("192.0.2.1:7400", run);
  expect([results, run.mock.calls.length]).toEqual([["cone", "cone", "cone"], 2]);
});

test("an edge that can dial no public edge is confined, until it has dialled one", async () => {
  const [open, closed] = await Promise.all(
    [0, 1]
      .map(() => createServer().listen(0, "127.0.0.1"))
      .map(async (server) => (await once(server, "listening"), server)),
  );
  const [reachable, blocked] = [open, closed].map((server) => ({
    role: "edge",
    address: `127.0.0.1:${server.address().port}`,
  }));
  onTestFinished(() => void open.close());
  closed.close();
  const { discovery } = await discovered({ nat: "cone" });
  const after = async (...peers) => (
    await discovery.onPeers(peers),
    [discovery.status.nat, discovery.status.isConfined]
  );
  expect(await after()).toEqual(["cone", undefined]);
  expect(await after(blocked)).toEqual(["symmetric", true]);
  expect(await after(blocked, reachable)).toEqual(["cone", undefined]);
  expect(await after(blocked)).toEqual(["cone", undefined]);
});
