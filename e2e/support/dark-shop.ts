// The life of one shop under `halocast run`, as its owner sees it through the commands.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { readInvitation } from "../../common/identity/invitation.ts";
import { Root } from "../../common/identity/root.ts";
import { VERSION } from "../../common/process/version.ts";
import { CLI } from "./local-channel.ts";
import { scratchFile } from "./scratch.ts";
import { attempt } from "./tools.ts";
import { until } from "./until.ts";

/** Runs a command of halocast until the test ends. */
export function start(args, env = {}) {
  const child = spawn(process.execPath, [CLI, ...args], { env: { ...process.env, ...env } });
  const started = { output: "", exited: once(child, "close") };
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (started.output += text));
  started.stop = (signal = "SIGINT") => (child.kill(signal), started.exited);
  onTestFinished(() => started.stop());
  return started;
}

/** `owner` is the pool or the channel in the manifest that takes outside edges. The manifest's channel is called news. */
export async function followShop(manifest, owner) {
  const file = scratchFile("shops.yaml", manifest);
  const state = join(dirname(file), "state");
  const halocast = (...args) => attempt(process.execPath, [CLI, ...args, "-f", file]);
  const listed = async (...args) =>
    (await halocast(...args, "--json")).stdout.split("\n").filter(Boolean).map(JSON.parse);
  const run = start(["run", "-f", file, "--json", "--verbose"]);
  const [{ id, token }] = await listed("token", "--renewable", "--edges", "2", "--zone", "north", "--upload", "3M");

  // The same invitation as it is in its last hour, and after its expiry.
  const invitation = { ...(await readInvitation(token)), root: undefined };
  const root = new Root(readFileSync(join(dirname(file), `${owner}-root`, "secret"), "utf8").trim());
  const startEdge = async (name, leftMs) => {
    const aged = await root.invite({ ...invitation, expiresAtMs: Date.now() + leftMs });
    return start(["edge", "--join", aged, "--name", name, "--http-port", "0", "--grpc-port", "0"], {
      STATE_DIRECTORY: state,
    });
  };
  let shop = await startEdge("leeds", 3_600_000);
  const explain = () => `${shop.output.slice(-2000)}\n${run.output.slice(-3000)}`;
  const untilListed = (what, isMet) =>
    until(what, async () => (await listed("edges", "--site", "north")).find(isMet), { everyMs: 1000, explain });
  const latestRoster = () => run.output.match(/"roster":\{[^}]*/g)?.at(-1) ?? "";

  await until("an extension", () => existsSync(join(state, `leeds@${id}.extension`)), { explain });
  const playing = await untilListed(
    "a playing shop",
    ({ plays, continuity }) => continuity && plays[0]?.picture === "playing",
  );
  expect(playing).toMatchObject({
    name: `leeds@${id}`,
    state: "online",
    version: VERSION,
    uploadBps: 3e6,
    plays: [{ channel: "news" }],
  });
  expect([playing.invitationExpires, playing.nat]).toEqual([undefined, expect.stringMatching(/public|cone|symmetric/)]);
  expect(await listed("token", "--list")).toMatchObject([{ id, uses: 1, maxUses: 2, renewable: true, revoked: false }]);

  await shop.stop("SIGKILL");
  const stranger = await startEdge("york", -3_600_000);
  await until("the shop in the status", () => latestRoster().includes(`"name":"leeds@${id}"`), { explain });
  await untilListed("a lost shop", ({ state }) => state === "lost");
  expect((await halocast("edges")).stdout).toMatch(/^NAME .*\nleeds@\w+ +lost +north .* ago\n/);
  await until("the stranger's refusal", () => stranger.output.includes(`york@${id} has no extension`), {
    explain: () => stranger.output,
  });

  shop = await startEdge("leeds", -3_600_000);
  await untilListed("the shop's return", ({ state }) => state === "online");
  await run.stop();
  expect(await listed("edges", "--site", "north")).toMatchObject([{ name: `leeds@${id}`, state: "unknown" }]);
}
