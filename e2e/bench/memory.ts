// The most memory that each role takes, against what its pod requests by default. The channels run side by side.
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { parseManifest } from "../../operator/api/manifest.ts";
import { memoryMibFor } from "../../operator/specs/memory-request.ts";
import { ROLES } from "../../common/model/role.ts";
import { LocalChannel } from "../support/local-channel.ts";
import { reservePort } from "../support/ports.ts";
import { encoderFor } from "./one-edge.ts";
import { watchStream } from "./readers.ts";
import { atMost, printRows } from "./targets.ts";
import { scoped, withRegistrar } from "./usage.ts";

/** Long enough to fill every window but the slower stream's store, which keeps two minutes. */
const STREAM_MS = 66_000;
const VIEWERS = 5;
const TRIALS = [
  [4e6, "3s"],
  [20e6, "60s"],
];

const mibOf = (pid, field) => parseInt(readFileSync(`/proc/${pid}/status`, "utf8").split(`${field}:`)[1]) / 1024;

/** A source's registrar shares the pages of Node's own files with the publisher, so those count once. */
function peakMib({ role, pid }) {
  const registrar = role === "source" && withRegistrar(pid)[1];
  return mibOf(pid, "VmHWM") + (registrar ? mibOf(registrar, "VmHWM") - mibOf(registrar, "RssFile") : 0);
}

function measure([bitrate, latency]) {
  return scoped(async (defer) => {
    const port = await reservePort();
    // The source can feed only the store and one pod, so the stream must pass through the rented pods.
    const channel = new LocalChannel({
      source: { url: `udp://127.0.0.1:${port}`, bitrate, upload: Math.round(2.2 * bitrate) },
      qos: { latency },
      playout: { targetDuration: "2s" },
      edge: { replicas: 2, upload: 0 },
      angels: { min: 1, max: 1, upload: 3 * bitrate },
      helpers: { min: 1, max: 1, upload: Math.round(2.2 * bitrate) },
      store: { upload: 4 * bitrate },
      portal: { replicas: 1 },
    });
    defer(() => channel.stop());
    const [edge] = await channel.edges();
    const encoder = await encoderFor(port, bitrate);
    defer(() => encoder.stop());
    const readers = watchStream(VIEWERS, Number(new URL(edge.http).port));
    defer(() => readers.close());
    await sleep(STREAM_MS);
    const { spec } = parseManifest(readFileSync(channel.file)).documents[0].value;
    return ROLES.map((role) => [
      `${role}, ${bitrate / 1e6} Mbit/s and ${latency}`,
      Math.max(...channel.role(role).map(peakMib)),
      atMost(memoryMibFor(role, spec)),
    ]);
  });
}

console.log("\nMeasured: the peak resident memory of each role in MiB, against its default request");
printRows((await Promise.all(TRIALS.map(measure))).flat());
