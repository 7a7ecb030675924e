import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";

const manual = readdirSync("docs", { recursive: true }).filter((path) => path.endsWith(".md"));
const pages = ["README.md", "CONTRIBUTING.md", ...manual.map((path) => `docs/${path}`)];

const proseOf = (page) => readFileSync(page, "utf8").replace(/^```.*?^```/gms, "");

/** The anchors that GitHub gives a page's headings. */
function anchorsOf(page) {
  const headings = [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, text]) => text.toLowerCase());
  return headings.map((text) => text.replace(/[^\p{L}\d _-]/gu, "").replaceAll(" ", "-"));
}

function leadsSomewhere(page, link) {
  const [path, anchor] = link.split("#");
  const target = path ? join(dirname(page), path) : page;
  return existsSync(target) && (!anchor || anchorsOf(target).includes(anchor));
}

test("every link in the manual leads to a file, and to a heading if it names one", () => {
  expect(["#limits", "#no-such", "no-such.md"].map((link) => leadsSomewhere("README.md", link))).toEqual([
    true,
    false,
    false,
  ]);
  const links = pages.flatMap((page) =>
    [...proseOf(page).matchAll(/\]\((?!https?:)([^)]+)\)/g)].map(([, link]) => ({ page, link })),
  );
  expect(links.length).toBeGreaterThan(100);
  expect(links.filter(({ page, link }) => !leadsSomewhere(page, link))).toEqual([]);
});

test("every source file or folder that the manual names exists", () => {
  const inRepository =
    /`((?:cli|common|e2e|generators|lint|operator|proto|sidecar|simulator|topologies)\/[a-z\d./-]*)`/g;
  const named = pages.flatMap((page) => [...proseOf(page).matchAll(inRepository)].map(([, path]) => ({ page, path })));
  expect(named.length).toBeGreaterThan(20);
  // The tests write this folder.
  expect(named.filter(({ path }) => path !== "e2e/output/" && !existsSync(path))).toEqual([]);
});
