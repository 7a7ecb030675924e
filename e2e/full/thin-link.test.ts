import { expect, test } from "vitest";
import { VARIANTS } from "../support/encoded-ladder.ts";
import { runIsolated } from "../support/namespaces.ts";
import { need } from "../support/tools.ts";

test("a site whose link narrows steps down to a variant that fits, stays there, and steps up when it widens", async (context) => {
  need(context, "ffmpeg", "chromium", "ip", "tc", "unshare");
  const options = { linkBps: 1_100_000, thinSeconds: 20 };
  const { thin, wide, log, ...down } = await runIsolated(new URL("./thin-link-inside.ts", import.meta.url), options);
  console.log(JSON.stringify({ down, thin, wide }), log);
  const [best, middle] = VARIANTS.map(({ height }) => height);

  expect(thin).toMatchObject({ lost: 0, stalls: 0, heights: [middle], streamed: [middle] });
  expect(thin.playedSeconds).toBeGreaterThan(0.9 * options.thinSeconds);
  expect(thin.ceilingBps).toBeLessThan(options.linkBps);
  expect(wide).toEqual({ ceilingBps: 0, stalls: 0, streamed: [best, middle] });
});
