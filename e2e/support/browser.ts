import { chromium } from "playwright-core";
import { onTestFinished } from "vitest";
import { which } from "./tools.ts";

export async function openPage(url) {
  const args = ["--disable-gpu", "--disable-quic", "--disable-background-networking"];
  const browser = await chromium.launch({ executablePath: which("chromium"), args });
  onTestFinished(() => browser.close());
  const page = await browser.newPage({ viewport: { width: 1280, height: 680 } });
  const errors = [];
  page.on("pageerror", (error) => errors.push(error.message));
  page.on("console", (message) => message.type() === "error" && errors.push(message.text()));
  await page.goto(url);
  const frames = () => page.locator("video").evaluate((video) => video.getVideoPlaybackQuality().totalVideoFrames);
  return { page, errors, frames };
}
