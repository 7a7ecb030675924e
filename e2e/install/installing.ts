import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { SAMPLE } from "../../sidecar/media/testing/streams.ts";
import { compare } from "../support/compare.ts";
import { runChannel, watch } from "../support/fixtures.ts";
import { scratchFolder } from "../support/scratch.ts";
import { output } from "../support/tools.ts";

/** What a newcomer would get: the committed files. */
export async function freshClone() {
  const clone = join(scratchFolder(), "halocast");
  await output("git", ["clone", "--quiet", process.cwd(), clone]);
  return clone;
}

/**
 * A package's release can be listed before one that it depends on, and an install in between fails. So installs here
 * take the newest versions in our ranges that are this old.
 */
const SETTLED_MS = 86_400_000;

/** Installs into an empty project, with no lock file, as a user does. */
export async function expectToRunOnceInstalled(packageSpecifier) {
  const cwd = scratchFolder();
  writeFileSync(join(cwd, "package.json"), "{}");
  const before = new Date(Date.now() - SETTLED_MS).toISOString();
  await output("npm", ["install", "--engine-strict", `--before=${before}`, "--no-audit", packageSpecifier], { cwd });
  const grpcVersionIn = (folder) =>
    JSON.parse(readFileSync(`${folder}/node_modules/@grpc/grpc-js/package.json`, "utf8")).version;
  expect(grpcVersionIn(cwd)).toBe(grpcVersionIn("."));

  const channel = runChannel({ source: { url: "sample:" }, edge: { replicas: 2 } }, [
    join(cwd, "node_modules/.bin/halocast"),
  ]);
  const edges = await channel.edges();
  const viewer = await watch(edges)[1].receive(50_000);
  expect(compare(viewer.bytes, Buffer.concat([SAMPLE, SAMPLE]))).toBe("exact");
  for (const path of ["", "page.js", "video.js", "hls.min.js"])
    expect((await fetch(`${edges[0].http}/${path}`)).status).toBe(200);
}
