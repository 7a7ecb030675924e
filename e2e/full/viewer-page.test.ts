import { expect, onTestFinished, test } from "vitest";
import { Origin } from "../../sidecar/media/testing/origin.ts";
import { openBrowser } from "../support/browser.ts";
import { OUTPUT } from "../support/encoder.ts";
import { encode, runChannel, udpChannel } from "../support/fixtures.ts";
import { packageLive } from "../support/live-ladder.ts";
import { CLI } from "../support/local-channel.ts";
import { need, output } from "../support/tools.ts";
import { openViewer, portalOf, violationsIn } from "../support/viewer-page.ts";

const LADDER = `#EXTM3U
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="English",LANGUAGE="en",DEFAULT=YES,URI="2.m3u8"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="Deutsch",LANGUAGE="de",URI="2.m3u8?de"
#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="s",NAME="English",LANGUAGE="en",URI="text.m3u8"
#EXT-X-STREAM-INF:BANDWIDTH=900000,RESOLUTION=640x360,CODECS="avc1.64001e,mp4a.40.2",AUDIO="a",SUBTITLES="s"
0.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=500000,RESOLUTION=480x270,CODECS="avc1.64001e,mp4a.40.2",AUDIO="a",SUBTITLES="s"
1.m3u8
`;

async function ladderOrigin() {
  const origin = await Origin.start(onTestFinished);
  origin.intercept = (_request, response) => void response.setHeader("access-control-allow-origin", "*");
  await packageLive(origin, LADDER);
  return origin;
}

test("a viewer chooses captions, a language and a quality, and keeps them when the edge hangs", async (context) => {
  need(context, "ffmpeg", "chromium");
  const origin = await ladderOrigin();
  const channel = runChannel({ source: { url: origin.url("/main.m3u8"), bitrate: "2M" }, portal: {} });
  const [[edge], portal, browser] = await Promise.all([channel.edges(), portalOf(channel), openBrowser()]);
  const viewer = await openViewer(browser, portal.http);
  const { page, frame, requests } = viewer;
  await viewer.playsFrom(edge.http);
  const ladder = await (await fetch(`${edge.http}/multivariant.m3u8`)).text();
  const playlistAfter = (text) => /live-\d+\.m3u8/.exec(ladder.slice(ladder.indexOf(text)))[0];
  const chosen = [playlistAfter("Deutsch"), playlistAfter("480x270")];
  const cues = () =>
    frame.locator("video").evaluate(({ textTracks }) =>
      [...textTracks]
        .filter(({ mode }) => mode === "showing")
        .flatMap(({ activeCues }) => [...activeCues].map(({ text }) => text))
        .join(),
    );
  const hasChoices = async (server) =>
    /^Second \d/.test(await cues()) &&
    chosen.every((name) => requests.some((url) => url.startsWith(`${server.http}/${name}`)));

  expect(await cues()).toBe("");
  await page.keyboard.press("c");
  await page.getByRole("button", { name: "Settings" }).press("Enter");
  await page.getByRole("combobox", { name: "Language" }).selectOption("Deutsch");
  await page.getByRole("combobox", { name: "Quality" }).selectOption("270p");
  await viewer.wait("the choices", () => hasChoices(edge));
  await page.screenshot({ path: `${OUTPUT}viewer-settings.png` });
  expect(await violationsIn(frame)).toEqual([]);
  await page.keyboard.press("Escape");
  await page.keyboard.press("f");
  await page.getByRole("button", { name: "Exit full screen" }).waitFor();

  process.kill(edge.pid, "SIGSTOP");
  await viewer
    .playsFrom(portal.http)
    .then(() => viewer.wait("the choices on the portal", () => hasChoices(portal)))
    .finally(() => process.kill(edge.pid, "SIGCONT"));
  await viewer.playsFrom(edge.http);
  await page.keyboard.press("c");
  await viewer.wait("no captions", async () => (await cues()) === "");
  expect([(await viewer.seen()).restarts, viewer.errors]).toEqual([0, []]);
});

test("a viewer whose edge stays away moves to the CDN, to the portal if that fails, and back", async (context) => {
  need(context, "ffmpeg", "chromium");
  const cdn = await ladderOrigin();
  const { channel, port, edges } = await udpChannel({ portal: { fallbackUrl: cdn.url("/main.m3u8") } });
  const [portal, browser] = await Promise.all([portalOf(channel), openBrowser(), encode({ port })]);
  const viewer = await openViewer(browser, portal.http);
  await viewer.playsFrom(edges[0].http);

  process.kill(edges[0].pid, "SIGSTOP");
  try {
    await viewer.playsFrom(portal.http);
    expect((await viewer.seen()).restarts).toBe(0);
    await viewer.playsFrom(cdn.url(""));
    await viewer.wait("a report", () => viewer.reports.some(({ via, playedMs }) => via === "cdn" && playedMs > 0));
    const late = await openViewer(browser, portal.http);
    await late.playsFrom(cdn.url(""));
    expect(late.media).not.toContain(portal.http);
    await late.page.close();
    cdn.intercept = () => true;
    await viewer.playsFrom(portal.http);
  } finally {
    process.kill(edges[0].pid, "SIGCONT");
  }
  await viewer.playsFrom(edges[0].http);
  expect(viewer.errors).toEqual([]);
});

test("a late viewer starts from the beginning, goes back to live, and after the end watches it all", async (context) => {
  need(context, "ffmpeg", "chromium");
  const { channel, port, edges } = await udpChannel({ playout: { rewind: "10m" }, portal: {} });
  const [portal, browser, encoder] = await Promise.all([portalOf(channel), openBrowser(), encode({ port })]);
  await channel.until("20 s of the stream", () => encoder.sentBytes > 20 * encoder.bytesPerSecond);
  const viewer = await openViewer(browser, portal.http);
  const { page, frame } = viewer;
  const button = (name) => page.getByRole("button", { name });
  const position = () => page.getByRole("slider", { name: "Position" });
  await viewer.playsFrom(edges[0].http);

  await button("Start from the beginning").press("Enter");
  await viewer.playsFrom(edges[0].http);
  const played = () => frame.locator("video").evaluate((video) => video.played.length > 0 && video.played.start(0) + 1);
  expect(await viewer.wait("the beginning", played)).toBeLessThan(2);
  await page.keyboard.press("ArrowRight");
  await viewer.wait("a jump", async () => Number(await position().inputValue()) >= 10);
  await viewer.playsOn();
  await page.screenshot({ path: `${OUTPUT}viewer-rewound.png` });
  await position().fill("1");
  await viewer.playsOn(50);
  expect(await violationsIn(frame)).toEqual([]);
  await button("Back to live").press("Enter");
  await button("Start from the beginning").waitFor();
  await viewer.playsOn();

  channel.edit({ portal: { endsAt: new Date().toISOString() } });
  await encoder.stop();
  await viewer.says("This event has ended");
  await page.screenshot({ path: `${OUTPUT}viewer-ended.png` });
  await button("Watch from the beginning").press("Enter");
  await viewer.playsFrom(edges[0].http);
  await position().fill(String((await position().getAttribute("max")) - 4));
  await viewer.playsOn(25);
  await viewer.says("This event has ended");
  expect(viewer.errors).toEqual([]);

  // The page's player alone, with a fatal error 12 s into the recording.
  await page.goto(`${edges[0].http}/healthz`);
  await page.addScriptTag({ url: "hls.min.js" });
  const resumedSeconds = await page.evaluate(`import("/video.js").then(async ({ play }) => {
    const video = document.body.appendChild(Object.assign(document.createElement("video"), { muted: true, autoplay: true }));
    const next = (type) => new Promise((resolve) => video.addEventListener(type, resolve, { once: true }));
    let hls;
    play(video, () => undefined, { playlist: "rewind.m3u8", isFromStart: true, onStart: (started) => (hls = started) });
    await next("playing");
    video.currentTime = 12;
    await next("seeked");
    hls.trigger(Hls.Events.ERROR, { fatal: true, details: "a trial", error: new Error("a trial") });
    await next("emptied");
    await next("playing");
    return video.currentTime;
  })`);
  expect(resumedSeconds).toBeGreaterThan(11);
});

test("a viewer sits out a pause, and is told when the link expires", async (context) => {
  need(context, "ffmpeg", "chromium");
  const endsAt = new Date(Date.now() + 3_600_000).toISOString();
  const { channel, port, edges } = await udpChannel({ playout: { signedUrls: true }, portal: { endsAt } });
  const [portal, browser, encoder] = await Promise.all([portalOf(channel), openBrowser(), encode({ port })]);
  async function link(expires) {
    const flags = ["token", "-f", channel.file, "--playback", "--json", "--expires", expires];
    return `${portal.http}/t/${JSON.parse(await output(process.execPath, [CLI, ...flags])).token}/`;
  }
  const viewer = await openViewer(browser, await link("1h"));
  await viewer.playsFrom(edges[0].http);
  await encoder.stop();
  await viewer.says("We will be right back");
  await encode({ port });
  await viewer.playsFrom(edges[0].http);
  expect(viewer.reports.some(({ stalls, stalledMs }) => stalls > 0 && stalledMs > 0)).toBe(true);
  await viewer.page.goto(await link("10s"));
  await viewer.says("This link has expired");
  expect(viewer.errors).toEqual([]);
});

test("a browser without Media Source Extensions plays the portal's steered playlist", async (context) => {
  need(context, "ffmpeg", "chromium");
  const { channel, port } = await udpChannel({ portal: {} });
  const [portal, browser] = await Promise.all([portalOf(channel), openBrowser(), encode({ port })]);
  const phone = await browser.newContext();
  await phone.addInitScript("delete window.MediaSource; delete window.ManagedMediaSource");
  const viewer = await openViewer(phone, portal.http);
  await viewer.playsOn(50);
  const shown = await viewer.frame.locator("video").evaluate(({ src, controls }) => ({ src, controls }));
  expect([shown, viewer.errors]).toEqual([{ src: `${portal.http}/live.m3u8`, controls: true }, []]);
});

test("MPEG audio, which ffmpeg sends by default, plays without gaps in low-latency parts", async (context) => {
  need(context, "ffmpeg", "chromium");
  const { channel, port, edges } = await udpChannel({ portal: { replicas: 1 } });
  const [portal, browser] = await Promise.all([portalOf(channel), openBrowser()]);
  // Layer II allows ffmpeg's default rate only for two channels, and Chromium holds a stream to that.
  await encode({ port, muxer: ["-c:a", "mp2", "-ac", "2"] });
  const viewer = await openViewer(browser, portal.http);
  await viewer.playsFrom(edges[0].http);
  await viewer.playsOn(125);
  const buffered = await viewer.frame.locator("video").evaluate((video) => video.buffered.length);
  const ladder = await (await fetch(`${edges[0].http}/multivariant.m3u8`)).text();
  expect([buffered, ladder.includes("mp4a.40.2")]).toEqual([1, false]);
});
