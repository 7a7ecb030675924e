import { expect, test } from "vitest";
import { runIsolated } from "../support/namespaces.ts";
import { need } from "../support/tools.ts";

// The till and the screen share a LAN that may reach only a proxy, and the till starts in 1970. The kiosk may reach only
// port 443, starts ten years ahead, and at first has neither DNS nor a route.
test("a pool's edges play exact bytes through one port or a proxy, with no WAN at boot and any clock", async (context) => {
  need(context, "ffmpeg", "unshare", "ip", "nft", "faketime");
  const { edges, tunnels, log } = await runIsolated(new URL("./firewall-inside.ts", import.meta.url), {});
  context.onTestFailed(() => console.error(log.slice(-10_000), ...edges.map((edge) => edge.log)));
  expect(edges).toMatchObject([
    { name: "till", verdict: "exact", hasWarned: true, yearsAhead: expect.toSatisfy((years) => years < -50) },
    { name: "screen", verdict: "exact", hasWarned: false, yearsAhead: 0 },
    { name: "kiosk", verdict: "exact", hasWarned: true, yearsAhead: 10 },
  ]);
  expect(tunnels).toEqual(["tv.example:443"]);
  expect(edges.map((edge) => edge.log).join("")).not.toContain("secret");
});
