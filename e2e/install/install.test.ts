import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { decode } from "../support/playback.ts";
import { need, output, which } from "../support/tools.ts";
import { until } from "../support/until.ts";
import { expectToRunOnceInstalled, freshClone } from "./installing.ts";

const env = { ...process.env, npm_config_prefer_offline: "true" };

test(
  "with only Node on the PATH, the README's commands play video and pass the tests, and npm pack makes what runs",
  { timeout: 900_000 },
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
    const [url] = await until("the link", () => /(?<=watch at )\S+(?=\s)/.exec(printed), {
      limitMs: 400_000,
      explain: () => printed,
    });
    // The portal may choose another edge while edges are still joining. ffmpeg follows, but would complain that it cannot
    // keep its connection.
    expect(await decode(`${url}live.m3u8`, 75, ["-http_persistent", "0"])).toMatchObject({ code: 0, errors: "" });
    await interrupt();

    // Only a test that starts a program could miss one.
    const starters = await output("git", ["grep", "-lE", "child_process|support/tools", "--", "*.test.ts"], { cwd });
    expect(await output(which("sh"), ["-c", `${check} -- ${starters.replaceAll("\n", " ")}`], options)).toMatch(
      /\d+ passed/,
    );

    const tarball = (await output("npm", ["pack", "--silent"], options)).trim().split("\n").at(-1);
    await expectToRunOnceInstalled(join(cwd, tarball));
  },
);
