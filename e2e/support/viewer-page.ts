// Opens the portal's page as a viewer would, and records what the viewer sees.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { until } from "./until.ts";

/** Runs in each frame before the page's own scripts. It notes when each picture is shown, and each restart of the player. */
const RECORDER = `{
  const seen = (window.seen = { frames: 0, restarts: 0, firstAtMs: undefined, lastAtMs: undefined, longestMs: 0 });
  const watch = (video) => video.requestVideoFrameCallback(() => {
    const nowMs = performance.now();
    seen.frames++;
    seen.firstAtMs ??= nowMs;
    seen.longestMs = Math.max(seen.longestMs, nowMs - (seen.lastAtMs ?? nowMs));
    seen.lastAtMs = nowMs;
    watch(video);
  });
  addEventListener("DOMContentLoaded", () => document.querySelectorAll("video").forEach(watch));
  addEventListener("emptied", () => seen.frames > 0 && seen.restarts++, true);
}`;

export async function portalOf(channel) {
  const portal = await channel.until("a portal", () => channel.role("portal")[0]);
  const offered = async () => (await (await fetch(`${portal.http}/readyz`)).text()) === "OK";
  await channel.until("the portal to be ready", offered);
  return portal;
}

/**
 * `browser` may be a context too. If `url` is of a page that embeds the player, the result is for its frame. Any look
 * into a page counts as a click, after which the page may play sound.
 */
export async function openViewer(browser, url, { isEmbedded = false } = {}) {
  const page = await browser.newPage();
  const [errors, requests, media, reports] = [[], [], [], []];
  page.on("pageerror", (error) => errors.push(error.message));
  page.on("console", (message) => /Content Security Policy/.test(message.text()) && errors.push(message.text()));
  page.on("request", (request) => {
    requests.push(request.url());
    if (request.url().endsWith("/report")) reports.push(request.postDataJSON());
  });
  page.on("response", (response) => {
    if (response.ok() && /\.(ts|m4s)$/.test(response.url())) media.push(new URL(response.url()).origin);
  });
  await page.addInitScript(RECORDER);
  await page.goto(url);
  const frame = isEmbedded ? await (await page.waitForSelector("iframe")).contentFrame() : page.mainFrame();
  if (isEmbedded) await frame.waitForSelector("main");

  const seen = () => frame.evaluate("seen");
  const explain = async () =>
    `${await frame.innerText("body")}\n${errors.join("\n")}\n${requests.slice(-25).join("\n")}`;
  const wait = (what, check) => until(what, check, { explain });
  async function playsOn(frames = 15) {
    const before = (await seen()).frames;
    await wait("the picture to move", async () => (await seen()).frames > before + frames);
  }
  /** Waits for new media from one of some origins, and for the picture to move. Resolves with that origin. */
  async function playsFrom(...origins) {
    const before = media.length;
    const isSettled = () =>
      media.length >= before + 2 && media.at(-1) === media.at(-2) && origins.includes(media.at(-1));
    await wait(`media from ${origins.join(" or ")}`, isSettled);
    const origin = media.at(-1);
    await playsOn();
    return origin;
  }
  /** The longest that the picture has stood since the last call. */
  const takeLongestMs = () => frame.evaluate("[seen.longestMs, (seen.longestMs = 0)][0]");
  const says = (text) => wait(text, async () => (await frame.innerText("main")).includes(text));
  return { page, frame, errors, requests, media, reports, seen, wait, playsOn, playsFrom, takeLongestMs, says };
}

/** What axe-core finds wrong with a page's accessibility. */
export async function violationsIn(frame) {
  await frame.evaluate(readFileSync(createRequire(import.meta.url).resolve("axe-core/axe.min.js"), "utf8"));
  const { violations } = await frame.evaluate("axe.run({ preload: false })");
  return violations.map(({ id, nodes }) => `${id}: ${nodes.map(({ html }) => html).join(" ")}`);
}
