import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { stringify } from "yaml";
import { writeCertificate } from "../../support/certificates.ts";
import { reservePort } from "../../support/ports.ts";
import { output, which } from "../../support/tools.ts";
import { until } from "../../support/until.ts";
import { scratchFolder } from "../usage.ts";

const VERSION = "1.17.1";
/** Every server of this version but HLS. */
const OFF = ["rtsp", "rtmp", "webrtc", "srt", "api", "metrics", "pprof", "playback"];

/** Installs MediaMTX from conda-forge, once. */
async function program() {
  const prefix = join(process.env.XDG_CACHE_HOME ?? join(homedir(), ".cache"), `halocast-mediamtx-${VERSION}`);
  const path = join(prefix, "bin", "mediamtx");
  if (existsSync(path)) return path;
  if (!which("micromamba")) throw new Error("This needs micromamba, to install MediaMTX with.");
  const channel = ["--override-channels", "--channel", "conda-forge"];
  await output("micromamba", ["create", "--quiet", "--yes", "--prefix", prefix, ...channel, `mediamtx=${VERSION}`]);
  return path;
}

/** MediaMTX on loopback, taking MPEG-TS over UDP and serving HTTPS. Its low-latency HLS has the default settings. */
export async function startMediaMtx(certificate, defer) {
  const folder = scratchFolder(defer);
  const { paths } = writeCertificate(folder, certificate);
  const [inputPort, port] = [await reservePort(), await reservePort()];
  const settings = {
    ...Object.fromEntries(OFF.map((name) => [name, false])),
    udpReadBufferSize: 2 ** 21,
    hlsAddress: `127.0.0.1:${port}`,
    hlsEncryption: true,
    hlsServerCert: paths.cert,
    hlsServerKey: paths.key,
    hlsAlwaysRemux: true,
    paths: { live: { source: `udp+mpegts://127.0.0.1:${inputPort}` } },
  };
  writeFileSync(join(folder, "mediamtx.yml"), stringify(settings));
  const child = spawn(await program(), ["mediamtx.yml"], { cwd: folder, stdio: ["ignore", "pipe", "inherit"] });
  const exited = once(child, "exit");
  defer(() => (child.kill("SIGKILL"), exited));
  let log = "";
  child.stdout.on("data", (text) => (log = (log + text).slice(-4000)));
  await until("MediaMTX", () => log.includes("[HLS] listener opened"), { explain: () => log });
  return { pids: [child.pid], inputPort, url: `https://127.0.0.1:${port}/live/index.m3u8` };
}
