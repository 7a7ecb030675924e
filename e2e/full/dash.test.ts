// ffmpeg's DASH muxer is the origin, and Shaka Player watches through changes of period and of source.
import { expect, test } from "vitest";
import { dashChannel, dashOrigin, expectOriginsBytes, playInShaka } from "../support/live-dash.ts";
import { attempt, need } from "../support/tools.ts";
import { until } from "../support/until.ts";

const PERIOD_SECONDS = 4;

/** Splits an MPD of one period, whose segments are numbered and last a second, into periods. One in `every` has 90p. */
function inPeriods(text, every = 2) {
  const [period] = /<Period[^]*<\/Period>/.exec(text);
  const periods = Array.from({ length: 15 }, (_, index) => {
    const seconds = index * PERIOD_SECONDS;
    return period
      .replace(/<Period[^>]*>/, `<Period id="p${index}" start="PT${seconds}S">`)
      .replaceAll('startNumber="1"', `startNumber="${seconds + 1}" presentationTimeOffset="${seconds}000000"`)
      .replace(/<Representation id="1"[^]*?<\/Representation>/, (small) => (index % every === 0 ? small : ""));
  });
  return text.replace(period, () => periods.join("\n"));
}

test("a timeline is served with the origin's bytes, to Shaka Player as DASH and to ffmpeg as HLS", async (context) => {
  need(context, "ffmpeg", "chromium");
  const { origin, url, files } = await dashOrigin();
  const { channel, http, listed } = await dashChannel(url);
  await until("three segments", async () => (await listed())[0]?.urls.length >= 3);
  const representations = await listed();
  expect(representations.map(({ id }) => id)).toEqual(["0", "1", "2"]);
  await expectOriginsBytes(representations, files);

  const shaka = await playInShaka(origin, `${http}/live.mpd`);
  await shaka.playsOn(50);
  await channel.until("a viewer", () => channel.status.viewers >= 1);
  expect(await shaka.seen()).toEqual({ errors: [], waits: [] });
  const args = `-v error -i ${http}/live.m3u8 -map 0:v:0 -map 0:a:0 -t 1 -f framemd5 -`;
  const { stdout, stderr } = await attempt("ffmpeg", args.split(" "));
  expect([stdout.match(/^0,/gm)?.length >= 24, /^1,/m.test(stdout), stderr]).toEqual([true, true, ""]);
});

test("Shaka Player plays numbered segments through several periods", async (context) => {
  need(context, "ffmpeg", "chromium");
  const { origin, url, files } = await dashOrigin(["-use_timeline", "0"], inPeriods);
  const { http, listed } = await dashChannel(url);
  await until(
    "four segments",
    async () => (await listed()).filter(({ id }) => id === "0").flatMap(({ urls }) => urls).length >= 4,
  );
  const shaka = await playInShaka(origin, `${http}/live.mpd`);
  await shaka.playsOn(25 * 3 * PERIOD_SECONDS);
  expect(await shaka.seen()).toEqual({ errors: [], waits: [] });
  const representations = await listed();
  expect(new Set(representations.map(({ period }) => period)).size).toBeGreaterThan(1);
  await expectOriginsBytes(representations, files);
});

test("a standby goes on with the same timeline, and a portal's URL leads ffmpeg to it", async (context) => {
  need(context, "ffmpeg");
  const { url, files } = await dashOrigin();
  const { channel, listed } = await dashChannel(url, { source: { replicas: 2 }, portal: {} });
  const hasStandby = () => channel.condition("StandbyReady")?.status === "True";
  await until("five segments", async () => (await listed())[0]?.urls.length >= 5 && hasStandby());
  const [before] = await listed();
  process.kill(channel.pods.get(channel.status.source.active).pid, "SIGKILL");
  const endOf = (representation) => representation?.segments.at(-1).endMs;
  await until("four more segments", async () => endOf((await listed())[0]) >= endOf(before) + 4000);
  const after = await listed();
  expect(after.map(({ period }) => period)).toEqual(Array(3).fill(before.period));
  for (const { segments } of after)
    expect(segments.slice(1).map(({ time }) => time)).toEqual(
      segments.slice(0, -1).map(({ time, duration }) => time + duration),
    );
  await expectOriginsBytes(after, files);

  const args = `-v error -i ${channel.role("portal")[0].http}/live.mpd -map 0:v:0 -frames 50 -f framemd5 -`;
  const { stdout } = await attempt("ffmpeg", args.split(" "));
  expect(stdout.match(/^0,/gm)).toHaveLength(50);
});

test("on demand, Shaka Player finds the best representation through several periods, and steps down when that is refused", async (context) => {
  need(context, "ffmpeg", "chromium");
  const { origin, url } = await dashOrigin(["-use_timeline", "0"], (text) => inPeriods(text, 1));
  const { http, listed } = await dashChannel(url, { edge: { delivery: "OnDemand" } });
  await until("four segments", async () => (await listed()).flatMap(({ urls }) => urls).length >= 12);
  const shaka = await playInShaka(origin, `${http}/live.mpd`);
  await shaka.playsOn(25 * 2 * PERIOD_SECONDS);
  expect([await shaka.height(), await shaka.seen()]).toEqual([180, { errors: [], waits: [] }]);
  // This is the answer of an edge whose link is too thin for the representation.
  const refusal = { status: 503, headers: { "access-control-allow-origin": "*" } };
  await shaka.page.route(/dash\/1-/, (route) => route.fulfill(refusal));
  await until("the lower picture", async () => (await shaka.height()) === 90);
  await shaka.playsOn(50);
});
