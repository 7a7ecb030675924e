// The files in deploy/edge. No systemd runs here, so a script stands in for systemctl, and starts what the unit names.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { parse } from "yaml";
import { CLI } from "../support/local-channel.ts";
import { reservePort } from "../support/ports.ts";
import { scratchFolder } from "../support/scratch.ts";
import { need, output } from "../support/tools.ts";
import { ifUnreachable, until } from "../support/until.ts";

const UNIT = "deploy/edge/halocast-edge.service";

/** A machine whose releases are small servers. Each answers with its version, and with 503 at the paths in `failing`. */
async function machine() {
  const [folder, port] = [scratchFolder(), await reservePort()];
  const [home, trial, pid] = ["home", "trial.env", "pid"].map((name) => join(folder, name));
  const [, command] = /^ExecStart=(.*)$/m.exec(readFileSync(UNIT, "utf8"));
  const systemctl = `#!/bin/sh
    [ ! -s ${pid} ] || kill -9 "$(cat ${pid})"
    : >${pid}
    [ "$1" = restart ] || exit 0
    RELEASE=${home}/current
    [ ! -e ${trial} ] || . ${trial}
    setsid ${command} >/dev/null 2>&1 9>&- &
    echo $! >${pid}`;
  writeFileSync(join(folder, "systemctl"), systemctl, { mode: 0o755 });
  const control = (verb) => output(join(folder, "systemctl"), [verb]);
  onTestFinished(() => control("stop"));
  const env = {
    ...process.env,
    PATH: `${folder}:${process.env.PATH}`,
    HALOCAST_HOME: home,
    HALOCAST_TRIAL_FILE: trial,
    HALOCAST_EDGE_URL: `http://127.0.0.1:${port}`,
    HALOCAST_STEADY_SECONDS: "0.3",
  };
  const archive = async (version, failing = []) => {
    const tree = join(folder, version);
    mkdirSync(join(tree, "dist/cli"), { recursive: true });
    const program = `if (process.argv[2] === "--version") console.log("${version}");
      else require("node:http").createServer(({ url }, response) =>
        response.writeHead(${JSON.stringify(failing)}.includes(url) ? 503 : 200).end("${version}")).listen(${port}, "127.0.0.1");`;
    writeFileSync(join(tree, "dist/cli/main.js"), program);
    await output("tar", ["-czf", `${tree}.tgz`, "-C", tree, "."]);
    return `${tree}.tgz`;
  };
  const update = (args, more) => {
    const child = spawn(resolve("deploy/edge/halocast-update"), args, { env: { ...env, ...more }, detached: true });
    let text = "";
    for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (text += chunk));
    return Object.assign(
      once(child, "close").then(([code]) => `${code}: ${text}`),
      { pid: child.pid },
    );
  };
  const answer = async () => (await fetch(env.HALOCAST_EDGE_URL).catch(ifUnreachable))?.text();
  const runs = (version) => until(`${version} to run`, async () => (await answer()) === version);
  expect(await update([await archive("1.0")])).toMatch(/^0: Installed 1.0/);
  await control("restart");
  await runs("1.0");
  const current = () => output(process.execPath, [join(home, "current/dist/cli/main.js"), "--version"]);
  return { folder, trial, archive, update, runs, current, releases: () => readdirSync(join(home, "releases")) };
}

test("a release that works is kept, and can be rolled back", async () => {
  const { archive, update, runs, current, trial } = await machine();
  expect(await update([await archive("2.0")])).toMatch(/^0: The edge runs 2.0/);
  await runs("2.0");
  expect([(await current()).trim(), existsSync(trial)]).toEqual(["2.0", false]);
  expect(await update(["--rollback"])).toMatch(/^0: /);
  await runs("1.0");
});

test("a damaged archive, a release with no picture and a lost terminal all leave the old release running", async () => {
  const { folder, archive, update, runs, current, releases } = await machine();
  writeFileSync(join(folder, "cut.tgz"), "half of an archive");
  expect(await update([join(folder, "cut.tgz")])).toMatch(/^1: .*cannot be unpacked/s);

  const dark = await archive("2.0", ["/streamz"]);
  expect(await update([dark], { HALOCAST_TRIAL_SECONDS: "1" })).toMatch(/^1: .*2.0 has not worked.*old release again/s);
  await runs("1.0");

  const interrupted = update([dark]);
  await runs("2.0");
  // A reboot now would start the old release.
  expect((await current()).trim()).toBe("1.0");
  process.kill(-interrupted.pid, "SIGHUP");
  expect(await interrupted).toMatch(/^1: .*old release again/s);
  await runs("1.0");
  expect(releases()).toHaveLength(1);
});

test("systemd finds no fault in the unit, and rates its exposure under 2 of 10", async (context) => {
  need(context, "systemd-analyze");
  expect(await output("sh", ["-c", `systemd-analyze verify ${UNIT} deploy/edge/srv-halocast.mount 2>&1`])).toBe("");
  await output("systemd-analyze", ["security", "--offline=true", "--threshold=20", UNIT]);
});

test("the unit and the container set only variables that the edge reads", async () => {
  const { environment } = parse(readFileSync("deploy/edge/compose.yaml", "utf8")).services.edge;
  const names = `${Object.keys(environment)} ${readFileSync(UNIT, "utf8")}`.match(/HALOCAST_\w+/g);
  const help = await output(process.execPath, [CLI, "edge", "--help"]);
  expect(names).toContain("HALOCAST_STATE_FOLDER");
  expect(names.filter((name) => !help.includes(name))).toEqual([]);
});
