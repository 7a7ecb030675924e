import { readFileSync } from "node:fs";
import { satisfies, subset } from "semver";
import { describe, expect, test } from "vitest";
import { CLI, manifest } from "../e2e/support/local-channel.ts";
import { scratchFile } from "../e2e/support/scratch.ts";
import { attempt } from "../e2e/support/tools.ts";
import { Credentials } from "../common/identity/testing/credentials.ts";

const read = (path) => JSON.parse(readFileSync(path, "utf8"));
const { engines, dependencies } = read("package.json");
const { packages } = read("package-lock.json");

test("every locked package supports every version of Node that engines names", () => {
  const unfitFor = (range) =>
    Object.entries(packages)
      .filter(([, one]) => one.engines?.node && !subset(range, one.engines.node))
      .map(([path, one]) => `${path} needs ${one.engines.node}`);
  expect(unfitFor(engines.node)).toEqual([]);
  expect(unfitFor(">=20")).toContainEqual(expect.stringContaining("@peculiar/x509"));
});

test("grpc-js is pinned to the version that is tested", () => {
  expect(dependencies["@grpc/grpc-js"]).toBe(packages["node_modules/@grpc/grpc-js"].version);
});

test("the image pins one release of Node, and not one that cannot verify an IPv6 address", () => {
  const [, version] = /^ARG BASE=node:(\d+\.\d+\.\d+)-slim$/m.exec(readFileSync("Dockerfile", "utf8"));
  expect([engines.node, "24.17 || 24.18"].map((range) => satisfies(version, range))).toEqual([true, false]);
});

test("the check of grpc-js's internals passes, and leaves nothing that keeps a process running", async () => {
  const script = `
    await (await import("./dist/common/grpc/grpc-internals.js")).checkGrpcInternals();
    console.log("checked");
    setTimeout(() => console.log("still running"), 20_000).unref();`;
  const { stdout, stderr } = await attempt(process.execPath, ["--input-type=module", "--eval", script]);
  expect([stdout, stderr]).toEqual(["checked\n", ""]);
});

describe("with a grpc-js whose internals have moved", () => {
  /** Runs halocast with a name changed throughout grpc-js as it is loaded. */
  function halocastWithout(name, ...args) {
    const hook = `
      const { prototype } = require("node:module");
      const compile = prototype._compile;
      prototype._compile = function (code, path, ...rest) {
        return compile.call(this, path.includes("grpc-js") ? code.replace(${name}, "$&Moved") : code, path, ...rest);
      };`;
    return attempt(process.execPath, ["--require", scratchFile("hook.cjs", hook), CLI, ...args]);
  }
  const refusal = (cause) => ({
    code: 1,
    stderr: expect.stringMatching(
      `^halocast: cannot use the installed @grpc/grpc-js .*${cause}.* Install an unchanged @grpc/grpc-js \\d.*\n$`,
    ),
  });

  test.for([
    [/\bincomingEncoding\b/g, "incomingEncoding"],
    [/\bthis\.stream\b/g, "the field stream"],
    [/\b_createSecureConnector\b/g, "_createSecureConnector"],
  ])("an edge ends at its start, and names %s", async ([name, cause]) => {
    const token = await (await Credentials.create()).invite({ id: "edges-1", role: "edge" });
    const flags = ["--join", token, "--registrar", "127.0.0.1:1", "--http-port", "0", "--grpc-port", "0"];
    expect(await halocastWithout(name, "edge", ...flags)).toMatchObject(refusal(cause));
  });

  test("the operator and halocast run do so too", async () => {
    const file = scratchFile("channel.yaml", manifest({ source: { url: "sample:" } }));
    for (const args of [
      ["operator", "--image", "any"],
      ["run", "-f", file],
    ])
      expect(await halocastWithout(/\bincomingEncoding\b/g, ...args)).toMatchObject(refusal("incomingEncoding"));
  });
});
