import { createRequire } from "node:module";

const SCRIPT = createRequire(import.meta.url).resolve("hls.js/dist/hls.min.js");

/** Plays a URL in a blank page, with hls.js as it comes, so that nothing in Halocast's own player helps. */
export async function playInHlsJs(page, url, config = {}) {
  await page.addScriptTag({ path: SCRIPT });
  // This is text, because the test runner's compiler would add its own helpers to a function.
  await page.evaluate(`
    window.video = document.body.appendChild(Object.assign(document.createElement("video"), { muted: true, autoplay: true }));
    window.seen = { levels: [], heights: [], stalls: 0, errors: [] };
    window.hls = new Hls(${JSON.stringify(config)});
    hls.on(Hls.Events.LEVEL_SWITCHING, (_event, { level }) => seen.levels.push(level));
    hls.on(Hls.Events.ERROR, (_event, { details }) => (seen.stalls += details === "bufferStalledError" && video.played.length > 0));
    hls.on(Hls.Events.ERROR, (_event, { details, fatal }) => seen.errors.push([Math.round(video.currentTime), details, fatal].join(" ")));
    video.addEventListener("resize", () => seen.heights.at(-1) === video.videoHeight || seen.heights.push(video.videoHeight));
    hls.loadSource(${JSON.stringify(url)});
    hls.attachMedia(video);
  `);
  return {
    /** The levels that hls.js has chosen, the heights that have been shown, the stalls, all errors, and where the picture is now. */
    seen: () =>
      page.evaluate(
        "({ ...seen, estimateBps: hls.bandwidthEstimate, height: video.videoHeight, seconds: video.currentTime })",
      ),
    choose: (level) => page.evaluate(`hls.loadLevel = ${level}`),
  };
}
