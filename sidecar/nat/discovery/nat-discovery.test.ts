import { expect, onTestFinished, test, vi } from "vitest";
import { turns } from "../../../common/http/testing/client.ts";
import { Machine } from "../machine.ts";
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
