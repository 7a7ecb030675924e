import { expect, test } from "vitest";
import { openBrowser } from "../support/browser.ts";
import { runFiles } from "../support/local-files.ts";

const SIGNAGE = {
  "index.html":
    '<!doctype html><link rel="stylesheet" href="menu.css"><body><script type="module" src="menu.js"></script>',
  "menu.css": "body { color: rgb(1, 2, 3) }",
  "menu.js": 'document.body.append((await (await fetch("menu.json")).json()).dish);',
  "menu.json": '{ "dish": "soup" }',
};

test("a browser shows a distribution's page with its script, style and data, and not as a page of the edge", async () => {
  const run = runFiles(
    { replicas: 1 },
    { signs: { files: [{ url: "file:signs/" }] } },
    { secrets: { signs: SIGNAGE } },
  );
  const page = await (await openBrowser()).newPage();
  const [{ http }] = await run.edges();
  await run.distributed("signs");
  await page.goto(`${http}/files/signs/index.html`);
  await page.getByText("soup").waitFor();
  expect(await page.evaluate("[getComputedStyle(document.body).color, origin]")).toEqual(["rgb(1, 2, 3)", "null"]);
}, 240_000);
