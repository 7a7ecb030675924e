import { decodeJwt } from "jose";
import { expect, test } from "vitest";
import { CLI } from "../e2e/support/local-channel.ts";
import { pooled, poolManifest } from "../e2e/support/local-pool.ts";
import { scratchFile } from "../e2e/support/scratch.ts";
import { attempt } from "../e2e/support/tools.ts";

const halocast = (...args) => attempt(process.execPath, [CLI, ...args]);
const OUTSIDE = { registrar: { host: "127.0.0.1", port: 7500 } };

test("in a file with a pool, an invitation is the pool's and a playback token is a channel's", async () => {
  const channels = { news: pooled({ playout: { signedUrls: true } }), sport: pooled() };
  const file = scratchFile("shops.yaml", poolManifest({ outside: OUTSIDE }, channels));
  const [invitation, playback, misdirected] = await Promise.all([
    halocast("token", "-f", file),
    halocast("token", "-f", file, "--playback"),
    halocast("token", "sport", "-f", file),
  ]);
  expect(decodeJwt(invitation.stdout)).toMatchObject({ aud: "shops", isPool: true, registrar: "127.0.0.1:7500" });
  expect(playback.stderr).toContain("open /channels/news/t/TOKEN/");
  expect(misdirected).toMatchObject({ code: 1, stderr: expect.stringContaining("Invite them to its pool, shops.") });
});

test("validate names each document of the example, and two with one name get a warning, or from run a refusal", async () => {
  const twice = scratchFile("twice.yaml", `${poolManifest({})}---\n${poolManifest({})}`);
  const [valid, repeated, run] = await Promise.all([
    halocast("validate", "-f", "examples/shops.yaml"),
    halocast("validate", "-f", twice),
    halocast("run", "-f", twice),
  ]);
  expect([valid.code, valid.stderr, valid.stdout.match(/\w+(?= is valid)/g)]).toEqual([
    0,
    "",
    ["shops", "news", "sport", "offers"],
  ]);
  expect(repeated.stderr).toMatch(/^Warning: .*:10 {2}metadata.name: is the name of an earlier document/);
  expect([run.code, run.stderr]).toEqual([1, expect.stringContaining(":10  metadata.name: is the name of an earlier")]);
});
