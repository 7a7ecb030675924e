import { mkdirSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { openPage } from "../support/browser.ts";
import { OUTPUT } from "../support/encoder.ts";
import { CLI } from "../support/local-channel.ts";
import { need, output } from "../support/tools.ts";

test("the simulator's report draws its plots in a browser, and fetches nothing", async (context) => {
  need(context, "chromium");
  mkdirSync(OUTPUT, { recursive: true });
  const file = `${OUTPUT}report.html`;
  await output(process.execPath, [CLI, "simulate", "-f", "examples/scenarios/bad-day.yaml", "--report", file]);
  const { page, errors } = await openPage(pathToFileURL(file).href);
  const widths = await page.$$eval("figure", (figures) =>
    figures.map((one) => one.querySelector(".line").getBBox().width),
  );
  expect(widths.filter((width) => width > 650)).toHaveLength(9);
  expect([errors, await page.evaluate(() => performance.getEntriesByType("resource").length)]).toEqual([[], 0]);
  await page.screenshot({ path: `${OUTPUT}report.png`, fullPage: true });
});
