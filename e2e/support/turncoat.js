// `halocast run`, with pods that can be turned. On SIGUSR2 one becomes the cheat that the file of its process id names.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { now } from "../../dist/common/process/alarm.js";
import { Peer } from "../../dist/sidecar/core/peer/peer.js";
import { Cheat } from "../../dist/simulator/world/cheat.js";

const { onRegistrarMessage, advance } = Peer.prototype;
const heard = new Map();
let cheat;

Peer.prototype.onRegistrarMessage = function (message, nowMs) {
  heard.set(message.body?.$case, { peer: this, message });
  return onRegistrarMessage.call(this, cheat?.filterMessage(message) ?? message, nowMs);
};

Peer.prototype.advance = function (nowMs) {
  return advance.call(this, nowMs).flatMap((action) => cheat?.filterAction(action) ?? action);
};

process.on("SIGUSR2", () => {
  const { kind, name } = JSON.parse(readFileSync(join(process.env.TURNCOAT_FOLDER, String(process.pid)), "utf8"));
  cheat = new Cheat(kind, name);
  for (const { message } of heard.values()) cheat.filterMessage(message);
  const { peer, message } = heard.get("config");
  peer.onRegistrarMessage(message, now());
});

const [command, , file] = process.argv.slice(2);
if (command === "run") {
  const { run } = await import("../../dist/cli/run.js");
  process.exitCode = await run({ file, json: true, verbose: true, script: fileURLToPath(import.meta.url) });
} else {
  await import("../../dist/cli/main.js");
}
