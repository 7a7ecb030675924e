// ffmpeg's DASH muxer is the origin, and Shaka Player watches through changes of period and of source.
import { expect, test } from "vitest";
import { dashChannel, dashOrigin, expectOriginsBytes, playInShaka } from "../support/live-dash.ts";
import { attempt, need } from "../support/tools.ts";
import { until } from "../support/until.ts";

const PERIOD_SECONDS = 4;

/** Splits an MPD of one period, whose segments are numbered and last a second, into periods. Every second one has no 90p. */
function inPeriods(text) {
  const [period] = /<Period[^]*<\/Period>/.exec(text);
  const periods = Array.from({ length: 15 }, (_, index) => {
    const seconds = index * PERIOD_SECONDS;
    return period
      .replace(/<Period[^>]*>/, `<Period id="p${index}" start="PT${seconds}S">`)
      .replaceAll('startNumber="1"', `startNumber="${seconds + 1}" presentationTimeOffset="${seconds}000000"`)
      .replace(/<Representation id="1"[^]*?<\/Representation>/, (small) => (index % 2 === 0 ? small : ""));
  });
  return text.replace(period, () => periods.join("\n"));
}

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
  expect(await shaka.seen()).toEqual({ errors: [], waits: 0 });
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
