import { expect, test } from "vitest";
import { runIsolated } from "../support/namespaces.ts";
import { need } from "../support/tools.ts";

test("the guide's shops play through one port or a proxy, take only what they watch, get a film, and are named when dark", async (context) => {
  need(context, "ffmpeg", "unshare", "ip", "nft");
  const seen = await runIsolated(new URL("./shops-inside.ts", import.meta.url), {});
  context.onTestFailed(() => console.error(JSON.stringify(seen, undefined, 1)));

  expect(seen.whileIdle).toEqual({ leeds: { news: 0 }, york: { news: 0 } });
  expect(seen.listed).toEqual(["news", "offers"].map((name) => `http://192.168.1.10:8080/channels/${name}/live.ts`));
  expect(seen.frames).toBe(10);
  expect(seen.verdicts).toEqual(["exact", "exact"]);
  const { leeds, york } = seen.whileWatched;
  expect([leeds.news, leeds.offers, york.news, york.offers].map((bytes) => bytes > 0)).toEqual([
    true,
    true,
    true,
    false,
  ]);
  expect(seen.hasFilm).toEqual({ leeds: true, york: true });
  expect(seen.proxied).toEqual(["shops.tv.example.com:443"]);
  expect([seen.dark, seen.playing]).toEqual([expect.stringMatching(/^york@/), expect.stringMatching(/^leeds@/)]);
  expect(seen.condition.message).toMatch(/york/);
});
