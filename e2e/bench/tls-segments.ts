// An edge's HLS segments over TLS against nginx with the same files, certificate and cipher. Each in turn serves h2load's
// 64 connections as fast as it can.
import { setTimeout as sleep } from "node:timers/promises";
import { writeCertificate } from "../support/certificates.ts";
import { reservePort } from "../support/ports.ts";
import { output } from "../support/tools.ts";
import { encoderFor } from "./one-edge.ts";
import { AS_DEBIAN, copyNewestSegments, startNginx } from "./rivals/nginx.ts";
import { BITRATE_BPS, certificate, startSecureChannel } from "./secure-channel.ts";
import { atLeast, printRows } from "./targets.ts";
import { cpuSeconds, scoped, scratchFolder } from "./usage.ts";

const CONNECTIONS = 64;
const TURNS = 4;
const REQUESTS_A_TURN = 6400;
const CIPHER = "TLS_AES_128_GCM_SHA256";
const PROTOCOLS = { "HTTP/1.1": "http/1.1", "HTTP/2": "h2" };

async function turn({ pid, url }, protocol, paths) {
  const flags = [`-c${CONNECTIONS}`, `-n${REQUESTS_A_TURN}`, `--npn-list=${protocol}`, `--tls13-ciphers=${CIPHER}`];
  const before = cpuSeconds(pid);
  const report = await output("h2load", [...flags, ...paths.map((path) => url + path)]);
  const expected = [
    `Cipher: ${CIPHER}`,
    `protocol: ${protocol}`,
    `${REQUESTS_A_TURN} succeeded`,
    ` ${REQUESTS_A_TURN} 2xx`,
  ];
  if (!expected.every((text) => report.includes(text))) throw new Error(`h2load was not served as asked:\n${report}`);
  return { bytes: Number(/\((\d+)\) data/.exec(report)[1]), cpu: cpuSeconds(pid) - before };
}

await scoped(async (defer) => {
  const { edge, inputPort } = await startSecureChannel({}, defer);
  const encoder = await encoderFor(inputPort, BITRATE_BPS);
  defer(() => encoder.stop());
  const port = await reservePort();
  const { paths: files } = writeCertificate(scratchFolder(defer), certificate);
  const tls = `ssl_protocols TLSv1.3; ssl_certificate ${files.cert}; ssl_certificate_key ${files.key};`;
  const server = `server { listen 127.0.0.1:${port} ssl http2; ${tls} location /segments/ { alias ./; } }`;
  const nginx = await startNginx({ port, http: `${AS_DEBIAN} keepalive_requests 1000000; ${server}` }, defer);
  const servers = [
    { pid: edge.pid, url: edge.https },
    { pid: nginx.pid, url: `https://127.0.0.1:${port}` },
  ];
  const totals = Object.values(PROTOCOLS).map((protocol) =>
    servers.map((one) => ({ ...one, protocol, bytes: 0, cpu: 0 })),
  );
  await sleep(5000);
  let segmentBytes = 0;
  // The first turn warms both up.
  for (let index = 0; index <= TURNS; index++) {
    for (const pair of totals) {
      const { paths, size } = await copyNewestSegments(edge.http, nginx.folder);
      segmentBytes = size;
      for (const total of pair) {
        const { bytes, cpu } = await turn(total, total.protocol, paths);
        if (index > 0) Object.assign(total, { bytes: total.bytes + bytes, cpu: total.cpu + cpu });
      }
    }
  }
  for (const [index, name] of Object.keys(PROTOCOLS).entries()) {
    const [halocast, rival] = totals[index].map(({ bytes, cpu }) => bytes / cpu);
    console.log(`\nMeasured: HLS segments over TLS and ${name}, from an edge and from nginx`);
    printRows([
      ["a segment, KB", segmentBytes / 1000],
      ["Halocast, MB a CPU-second", halocast / 1e6],
      ["nginx, MB a CPU-second", rival / 1e6],
      ["ratio", halocast / rival, atLeast(0.8)],
    ]);
  }
});
