import { spawn } from "node:child_process";
import { once } from "node:events";
import { expect, onTestFinished, test } from "vitest";
import { runChannel } from "../support/fixtures.ts";
import { CLI } from "../support/local-channel.ts";
import { need, output } from "../support/tools.ts";

const [PUBLIC, PRIVATE] = ["203.0.113.7", "192.168.7.7"];
const ASK = `
  const [localAddress, port, path] = process.argv.slice(1);
  require("http").get({ host: localAddress, localAddress, port, path }, async (response) =>
    console.log(response.statusCode, String(await response.toArray())))
    .on("error", ({ code }) => console.log(code));`;

function start(program, ...args) {
  const child = spawn(program, args, { stdio: ["pipe", "pipe", "ignore"] });
  onTestFinished(() => void child.kill("SIGKILL"));
  return child;
}

/** Makes a network namespace that has both addresses and no way out. Returns the command that runs Node in it. */
async function isolatedNode() {
  const addresses = [PUBLIC, PRIVATE].map((address) => `ip address add ${address}/32 dev lo`);
  const script = ["ip link set lo up", ...addresses, "echo ready", "exec cat"].join(" && ");
  const isRoot = process.getuid() === 0;
  const holder = start("unshare", "--net", ...(isRoot ? [] : ["--map-root-user"]), "sh", "-c", script);
  const [said] = await Promise.race([once(holder.stdout, "data"), once(holder, "close")]);
  if (String(said) !== "ready\n") throw new Error("This test needs the right to make a network namespace.");
  const user = isRoot ? [] : ["--user", "--preserve-credentials"];
  return ["nsenter", `--target=${holder.pid}`, "--net", ...user, process.execPath];
}

test("an outside edge serves public addresses only with --serve-public", async (context) => {
  need(context, "ip", "unshare", "nsenter");
  const node = await isolatedNode();
  const outside = { registrar: { host: PRIVATE, port: 7400 }, cloud: { host: PRIVATE, port: 7401 } };
  const channel = runChannel({ source: { url: "sample:" }, edge: { replicas: 0 }, outside }, [...node, CLI]);
  await channel.edges();
  const token = await output(process.execPath, [CLI, "token", "-f", channel.file, "--edges", "2"]);
  for (const [port, ...flags] of [[8001], [8002, "--serve-public"]]) {
    const own = ["--name", `shop-${port}`, "--http-port", port, "--grpc-port", port + 100, ...flags];
    start(...node, CLI, "edge", "--join", token.trim(), ...own).stdout.resume();
  }
  const ask = (...where) => output(node[0], [...node.slice(1), "-e", ASK, ...where]);

  await channel.until("a playlist", async () => /^200 #EXTM3U/.test(await ask(PRIVATE, 8001, "/live.m3u8")));
  await channel.until("another", async () => /^200 #EXTM3U/.test(await ask(PUBLIC, 8002, "/live.m3u8")));
  for (const path of ["/", "/live.m3u8", "/live.ts", "/metrics"])
    expect(await ask(PUBLIC, 8001, path)).toMatch(/^403 This edge serves only private networks.*--serve-public/);
});
