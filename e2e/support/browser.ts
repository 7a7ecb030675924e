import { writeFileSync } from "node:fs";
import { chromium } from "playwright-core";
import { onTestFinished } from "vitest";
import { which } from "./tools.ts";
import { until } from "./until.ts";

const ARGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking"];

export function launch(...more) {
  return chromium.launch({ executablePath: which("chromium"), args: [...ARGS, ...more] });
}

/** Launches the browser in a network namespace, by a script that it writes into `folder`. */
export function launchIn(namespace, folder, ...more) {
  const executablePath = `${folder}/chromium-${namespace}`;
  writeFileSync(executablePath, `#!/bin/sh\nexec ip netns exec ${namespace} ${which("chromium")} "$@"\n`, {
    mode: 0o755,
  });
  return chromium.launch({ executablePath, args: [...ARGS, ...more] });
}

export async function openBrowser(...args) {
  const browser = await launch(...args);
  onTestFinished(() => browser.close());
  return browser;
}

export async function openPage(url, browser) {
  const page = await (browser ?? (await openBrowser())).newPage({ viewport: { width: 1280, height: 680 } });
  const errors = [];
  page.on("pageerror", (error) => errors.push(error.message));
  page.on("console", (message) => message.type() === "error" && errors.push(message.text()));
  const requests = [];
  page.on("request", (request) => requests.push(request.url()));
  // An empty list of errors means something only if an error would be in it.
  await page.evaluate(() => console.error("a trial"));
  await until("the page's errors to be heard", () => errors.pop() === "a trial");
  await page.goto(url);
  const frames = () => page.locator("video").evaluate((video) => video.getVideoPlaybackQuality().totalVideoFrames);
  const playedSeconds = () =>
    page
      .locator("video")
      .evaluate(({ played }) =>
        Array.from(played, (_, at) => played.end(at) - played.start(at)).reduce((a, b) => a + b, 0),
      );
  /** Waits for more frames. A page that starts its player afresh counts from 0 again. */
  async function playsOn(count) {
    let [last, played] = [await frames(), 0];
    await until("the page to play on", async () => {
      const now = await frames();
      [played, last] = [played + Math.max(0, now - last), now];
      return played > count;
    });
  }
  return { page, errors, requests, frames, playedSeconds, playsOn };
}
