import { expect, test } from "vitest";
import { generated, sha256Of } from "../support/generated-files.ts";
import { runIsolated } from "../support/namespaces.ts";
import { need } from "../support/tools.ts";

test("a site behind NAT brings in one copy, one behind a proxy gets its own, and a box serves it after a reboot with no WAN", async (context) => {
  need(context, "ip", "nft", "unshare");
  const bytes = 10e6;
  const { log, ...seen } = await runIsolated(new URL("./file-sites-inside.ts", import.meta.url), { bytes });
  console.log(JSON.stringify(seen));
  const sha256 = await sha256Of(generated("film", bytes));

  expect(seen.shown, log).toEqual(Array(5).fill(sha256));
  expect(seen.shownOffline).toBe(sha256);
  // The headers of TLS, TCP and Ethernet count too.
  expect(seen.copies.leeds, log).toBeLessThan(1.2);
  expect(Math.max(...seen.punches), log).toBeGreaterThan(0);
}, 240_000);

test("a transfer takes much of a link whose rate it does not know, and makes no live block late", async (context) => {
  need(context, "ip", "tc", "unshare");
  const options = { linkBps: 3e6, queueMs: 4000, latencyMs: 2000, seconds: 40 };
  const { log, ...seen } = await runIsolated(new URL("./file-beside-live-inside.ts", import.meta.url), options);
  console.log(JSON.stringify(seen));

  expect(seen.onTime, log).toBeGreaterThan(100);
  expect(seen.missed, log).toBe(0);
  expect(seen.transferBps, log).toBeGreaterThan(0.5 * (options.linkBps - 420e3));
}, 240_000);
