// Every other test expects the audit to find nothing. Here it is shown a fault in each place where it looks.
import { expect, onTestFinished, test, vi } from "vitest";
import { SegmentCache } from "../../sidecar/media/playout/segment-cache.ts";
import { mediaPlaylist } from "../../sidecar/media/testing/origin.ts";
import { Muxer, Packaged } from "../../sidecar/media/testing/streams.ts";
import { takeAudit } from "./playlist-audit.ts";
import { output } from "./tools.ts";

test("each playlist of a SegmentCache is checked, although nobody asks for it", () => {
  const { blocks } = new Packaged().feed(new Muxer().clip(4000));
  const cache = new SegmentCache();
  for (const block of blocks.filter(({ segment }) => segment < 4)) cache.play(block, 3000, 0);
  expect(takeAudit()).toEqual({ breaches: [], versions: expect.toSatisfy((count) => count > 3) });
  const changed = vi.spyOn(cache.window(0), "targetDurationMs", "get").mockReturnValue(3000);
  onTestFinished(() => changed.mockRestore());
  for (const block of blocks.filter(({ segment }) => segment === 4)) cache.play(block, 3000, 0);
  expect(takeAudit().breaches[0]).toContain("the target duration has changed");
});

test("each playlist that an edge in another process serves is checked", async () => {
  const texts = [5, 4].map((first) => mediaPlaylist([`${first}.ts`], { first, seconds: 1 }));
  const edge = `const texts = ${JSON.stringify(texts)};
    const server = require("node:http").createServer((_request, response) => {
      response.setHeader("access-control-expose-headers", "*").end(texts.shift());
    });
    server.listen(0, "127.0.0.1", async () => {
      while (texts.length > 0) await fetch("http://127.0.0.1:" + server.address().port + "/live.m3u8");
      process.exit();
    });`;
  await output(process.execPath, ["-e", edge]);
  expect(takeAudit()).toEqual({ breaches: [expect.stringContaining("sequence has gone back")], versions: 2 });
});
