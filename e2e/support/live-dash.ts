import { existsSync, readFileSync, readdirSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { listedIn } from "../../sidecar/media/testing/mpd.ts";
import { Origin } from "../../sidecar/media/testing/origin.ts";
import { openPage } from "./browser.ts";
import { cached } from "./cache.ts";
import { OUTPUT, send } from "./encoder.ts";
import { runChannel } from "./fixtures.ts";
import { scratchFolder } from "./scratch.ts";
import { output } from "./tools.ts";
import { until } from "./until.ts";

const SHAKA = createRequire(import.meta.url).resolve("shaka-player/dist/shaka-player.dash.js");

/** Two sizes of a test picture and a tone, with a keyframe each second. The length is a whole number of AAC frames. */
function ladderClip() {
  const inputs = "-f lavfi -i testsrc2=s=320x180:r=25 -f lavfi -i sine=r=48000 -map 0 -map 0 -map 1";
  const video = "-c:v libx264 -preset veryfast -bf 0 -g 25 -sc_threshold 0 -b:v:0 300k -b:v:1 80k -s:v:1 160x90";
  const args = `-v error ${inputs} ${video} -c:a aac -b:a 48k -t 64 -f mp4`.split(" ");
  return cached(`${OUTPUT}dash-ladder.mp4`, (path) => output("ffmpeg", [...args, path]));
}

/** ffmpeg's DASH muxer packaging that clip live, behind an origin whose MPD is /main.mpd. `edit` may change the MPD. */
export async function dashOrigin(muxer = [], edit = (text) => text) {
  const [origin, folder] = [await Origin.start(onTestFinished), scratchFolder()];
  const sets = ["-map", "0", "-adaptation_sets", "id=0,streams=v id=1,streams=a", "-metadata:s:a", "language=en"];
  const timing = ["-seg_duration", "1", "-window_size", "10", "-extra_window_size", "100"];
  const packager = send(await ladderClip(), ...sets, "-f", "dash", ...timing, ...muxer, join(folder, "main.mpd"));
  onTestFinished(packager.stop);
  const onDisk = (path) => (existsSync(join(folder, path)) ? readFileSync(join(folder, path)) : undefined);
  origin.files.get = (path) => (path === "/main.mpd" && onDisk(path) ? edit(String(onDisk(path))) : onDisk(path));
  await until("ffmpeg's first MPD", () => onDisk("main.mpd"));
  const files = () => readdirSync(folder).flatMap((name) => onDisk(name) ?? []);
  return { origin, url: origin.url("/main.mpd"), files };
}

export async function dashChannel(url, { source, edge, ...rest } = {}) {
  const channel = runChannel({ source: { url, bitrate: "500k", ...source }, edge: { replicas: 1, ...edge }, ...rest });
  const [{ http }] = await channel.edges();
  const listed = async () => {
    const response = await fetch(`${http}/live.mpd`);
    return response.ok ? listedIn(await response.text(), `${http}/live.mpd`) : [];
  };
  return { channel, http, listed };
}

/** Fetches all that some representations list, and checks that the origin has the same bytes. */
export async function expectOriginsBytes(representations, files) {
  const urls = representations.flatMap(({ init, urls }) => [init, ...urls]);
  const served = await Promise.all(urls.map(async (url) => Buffer.from(await (await fetch(url)).arrayBuffer())));
  const made = files();
  expect(urls.filter((_, index) => !made.some((file) => file.equals(served[index])))).toEqual([]);
}

/** Plays an MPD in Shaka Player, from a page of the origin. `seen` gives what the player has met since it first played. */
export async function playInShaka(origin, url, configuration = {}) {
  origin.intercept = ({ path }, response) =>
    (path === "/page" || path === "/favicon.ico") &&
    response.end('<!doctype html><video muted autoplay width="320"></video>');
  const opened = await openPage(origin.url("/page"));
  const { page } = opened;
  await page.addScriptTag({ path: SHAKA });
  await page.evaluate(
    async ([url, configuration]) => {
      const video = document.querySelector("video");
      const player = (globalThis.player = new globalThis.shaka.Player());
      const seen = (globalThis.seen = { errors: [], waits: [] });
      player.addEventListener("error", ({ detail }) => seen.errors.push(detail.code));
      player.addEventListener("downloadfailed", ({ request, httpResponseCode, aborted }) => {
        if (!aborted) seen.errors.push(`${httpResponseCode} ${request.uris[0]}`);
      });
      // A wait with media at hand is a busy machine's decoder, and no fault of the stream.
      const isEmpty = () => video.buffered.end(video.buffered.length - 1) - video.currentTime < 0.3;
      video.addEventListener("waiting", () => {
        if (video.played.length === 0 || !isEmpty()) return;
        const requests = performance.getEntriesByType("resource").slice(-12);
        const times = requests.map(
          ({ name, startTime, duration }) => `${name.split("/").pop()} at ${startTime | 0} took ${duration | 0}`,
        );
        seen.waits.push({ atMs: performance.now(), playedSeconds: video.played.end(0) - video.played.start(0), times });
      });
      // Shaka pauses a track that is a segment ahead of the other for this long. Its default is a whole segment of this
      // stream, so the sound could run out at the start, whatever the edge does.
      player.configure({ streaming: { updateIntervalSeconds: 0.2 } });
      player.configure(configuration);
      await player.attach(video);
      await player.load(url).catch(({ code, data }) => Promise.reject(new Error(`Shaka: ${code} ${data}`)));
    },
    [url, configuration],
  );
  const height = () => page.locator("video").evaluate((video) => video.videoHeight);
  const choose = (wanted) => {
    const { player } = globalThis;
    player.selectVariantTrack(player.getVariantTracks().find((track) => track.height === wanted));
  };
  return {
    ...opened,
    height,
    seen: () => page.evaluate(() => globalThis.seen),
    async switchTo(wanted) {
      await page.evaluate(choose, wanted);
      await until(`a picture of ${wanted} lines`, async () => (await height()) === wanted);
    },
  };
}
