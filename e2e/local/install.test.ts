import { spawn } from "node:child_process";
import { once } from "node:events";
import { copyFileSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { runChannel, watch } from "../support/fixtures.ts";
import { CLI } from "../support/local-channel.ts";
import { decode } from "../support/playback.ts";
import { scratchFolder } from "../support/scratch.ts";
import { need, output, which } from "../support/tools.ts";
import { until } from "../support/until.ts";

const env = { ...process.env, npm_config_prefer_offline: "true" };

/** What a newcomer would get: the committed files. */
async function freshClone() {
  const clone = join(scratchFolder(), "halocast");
  await output("git", ["clone", "--quiet", process.cwd(), clone]);
  return clone;
}

/** The versions that a project's lock file gives Halocast's runtime dependencies. */
function lockedVersions(folder) {
  const { packages } = JSON.parse(readFileSync(join(folder, "package-lock.json"), "utf8"));
  return Object.entries(packages)
    .filter(([path, { dev }]) => !dev && path !== "" && path !== "node_modules/halocast")
    .map(([path, { version }]) => `${path}@${version}`);
}

/**
 * A project with no dependencies but our lock file, so that the day's releases of other packages cannot change the result.
 * npm keeps the locked version of whatever an install needs, and drops the rest.
 */
function emptyProject() {
  const folder = scratchFolder();
  writeFileSync(join(folder, "package.json"), "{}");
  copyFileSync("package-lock.json", join(folder, "package-lock.json"));
  return folder;
}

async function expectToRunOnceInstalled(packageSpecifier) {
  const cwd = emptyProject();
  await output("npm", ["install", "--loglevel=error", packageSpecifier], { cwd, env });
  expect(lockedVersions(cwd)).toEqual(lockedVersions("."));
  const channel = runChannel({ source: { url: "sample:" }, edge: { replicas: 2 } }, [
    join(cwd, "node_modules/.bin/halocast"),
  ]);
  const edges = await channel.edges();
  await watch(edges)[1].receive(50_000);
  for (const path of ["", "page.js", "video.js", "hls.min.js"])
    expect((await fetch(`${edges[0].http}/${path}`)).status).toBe(200);
}

test(
  "with only Node on the PATH, the README's commands play video and pass the tests",
  { timeout: 480_000 },
  async (context) => {
    need(context, "git", "ffmpeg");
    const cwd = await freshClone();
    const [start, check] = [
      ...readFileSync(join(cwd, "README.md"), "utf8").matchAll(/^npm ci && .*?(?= *(#|$))/gm),
    ].map(([line]) => line);
    const bin = join(cwd, "../bin");
    mkdirSync(bin);
    for (const program of ["node", "npm", "sh"]) symlinkSync(which(program), join(bin, program));
    const options = { cwd, env: { ...env, PATH: bin } };

    const child = spawn(which("sh"), ["-c", start], { ...options, detached: true });
    const closed = once(child, "close");
    const interrupt = () => (
      child.exitCode === null && child.signalCode === null && process.kill(-child.pid, "SIGINT"),
      closed
    );
    onTestFinished(interrupt);
    let printed = "";
    for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (printed += text));
    const [url] = await until("a player's URL", () => /(?<=watch at )\S+/.exec(printed), {
      limitMs: 200_000,
      explain: () => printed,
    });
    expect(await decode(`${url}live.m3u8`, 75)).toMatchObject({ code: 0, errors: "" });
    await interrupt();

    // Code that does no I/O cannot miss a program, and its tests are the slow ones.
    const rest = `${check} -- --exclude 'simulator/**' --exclude 'sidecar/overlay/**'`;
    expect(await output(which("sh"), ["-c", rest], options)).toMatch(/\d+ passed/);
  },
);

test("halocast run works from npm pack", async (context) => {
  need(context, "git");
  const cwd = await freshClone();
  symlinkSync(join(process.cwd(), "node_modules"), join(cwd, "node_modules"));
  const tarball = (await output("npm", ["pack", "--silent"], { cwd, env })).trim().split("\n").at(-1);
  await expectToRunOnceInstalled(join(cwd, tarball));
});

test("halocast run works from a git URL", async (context) => {
  need(context, "git");
  await expectToRunOnceInstalled(`git+file://${await freshClone()}`);
});

test("in a terminal, one summary is redrawn in place with the players' URLs", async (context) => {
  need(context, "tmux");
  const socket = join(scratchFolder(), "tmux");
  const tmux = (...args) => output("tmux", ["-S", socket, ...args]);
  await tmux("new-session", "-d", "-x", "80", "-y", "24", process.execPath, CLI, "run", "-f", "examples/sample.yaml");
  onTestFinished(() => tmux("send-keys", "C-c"));
  const screen = await until("a full view", async () => {
    const text = await tmux("capture-pane", "-p", "-S", "-");
    return /Streaming[^]*^6 +0 +0 +\d+k +100%/m.test(text) && text;
  });
  expect(screen.match(/Halocast {2}sample/g)).toHaveLength(1);
  expect(screen.match(/^sample-edge-\d {2}http:\/\/127\.0\.0\.1:\d+\/$/gm)).toHaveLength(6);
});
