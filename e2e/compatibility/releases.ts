import { homedir } from "node:os";
import { join } from "node:path";
import { cached } from "../support/cache.ts";
import { attempt, output, unavailable } from "../support/tools.ts";

/** The releases, oldest first. What worked with any of them must work today. Each is named by the start of its commit. */
export const RELEASES = [{ commit: "fe281878e54c8d6ffe7d7863966d7942d1a5c741", protocolVersion: 1 }].map((release) => ({
  ...release,
  name: release.commit.slice(0, 7),
}));

const CACHE = join(process.env.XDG_CACHE_HOME ?? join(homedir(), ".cache"), "halocast-releases");

/** Says why a release cannot be taken from this clone's history, if it cannot. */
export async function problemWith(commit) {
  if ((await attempt("git", ["cat-file", "-e", `${commit}^{commit}`])).code === 0) return undefined;
  return `needs git, and the release ${commit.slice(0, 7)} in this clone's history. In a shallow clone, run git fetch --unshallow`;
}

/** Returns a folder with a release's files, built with the dependencies of its own lock file. It is kept for later runs. */
export function buildRelease(commit) {
  return cached(join(CACHE, commit), async (cwd) => {
    await output("git", ["archive", "--output", `${cwd}.tar`, "--prefix", `${commit}/`, commit]);
    await output("tar", ["--extract", "--file", `${cwd}.tar`, "--directory", join(cwd, "..")]);
    await output("npm", ["ci", "--no-audit", "--no-fund"], { cwd });
  });
}

/** The same, for a test. Without the commit the test skips and says why; in CI it fails. */
export async function releasedCheckout(context, commit) {
  const problem = await problemWith(commit);
  if (problem) unavailable(context, problem);
  return buildRelease(commit);
}
