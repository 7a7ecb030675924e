import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";

export function which(name) {
  return process.env.PATH.split(delimiter)
    .map((folder) => join(folder, name))
    .find(existsSync);
}

/** Skips a test, with a reason such as "needs ffmpeg". In CI the test fails instead. */
export function unavailable(context, reason) {
  if (process.env.CI) throw new Error(`This test ${reason}.`);
  // Vitest's usual reporter does not show the reason.
  console.warn(`Skipped: this test ${reason}.`);
  context.skip(reason);
}

/** Does so for a test that lacks a program, and says which. */
export function need(context, ...programs) {
  const missing = programs.filter((name) => !which(name));
  if (missing.length > 0) unavailable(context, `needs ${missing.join(" and ")} on the PATH`);
}

/** Runs a program to its end. It does not throw for an exit code. */
export function attempt(program, args, { input, ...options } = {}) {
  return new Promise((resolve) => {
    const child = execFile(program, args, { maxBuffer: 2 ** 28, ...options }, (error, stdout, stderr) => {
      resolve({ code: error ? (error.code ?? error.signal) : 0, stdout, stderr });
    });
    child.stdin.on("error", () => undefined).end(input);
  });
}

/** Runs a program that must succeed, and returns what it printed. */
export async function output(program, args, options) {
  const { code, stdout, stderr } = await attempt(program, args, options);
  if (code !== 0) throw new Error(`${program} ${args.join(" ")} ended with ${code}:\n${stdout}${stderr}`);
  return stdout;
}
