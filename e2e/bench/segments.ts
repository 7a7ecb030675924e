// An edge's HLS segments against nginx with the same files. Each in turn serves 64 connections as fast as it can.
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { reservePort } from "../support/ports.ts";
import { startOneEdge } from "./one-edge.ts";
import { Readers, request } from "./readers.ts";
import { forkRival } from "./rivals/fork.ts";
import { AS_DEBIAN, copyNewestSegments, startNginx } from "./rivals/nginx.ts";
import { atLeast, printRows } from "./targets.ts";
import { cpuSeconds, during, scoped } from "./usage.ts";

const CONNECTIONS = 64;
const TURNS = 5;
const TURN_MS = 3000;

/** Each connection asks for the next file when it has the last. */
function download(port, paths) {
  let asked = 0;
  return new Readers(CONNECTIONS, port, (socket) => {
    const ask = () => void socket.write(request(paths[asked++ % paths.length]));
    let left = 0;
    ask();
    return (piece) => {
      if (left === 0) {
        const head = piece.toString("latin1", 0, piece.indexOf("\r\n\r\n") + 4);
        if (!head.startsWith("HTTP/1.1 200")) throw new Error(`A segment was not served: ${head}`);
        left = head.length + Number(/content-length: (\d+)/i.exec(head)[1]);
      }
      if ((left -= piece.length) === 0) ask();
    };
  });
}

async function turn({ pid, port }, paths) {
  const readers = download(port, paths);
  const span = await during(TURN_MS, () => ({ bytes: readers.bytes, cpu: cpuSeconds(pid) }));
  readers.close();
  return span;
}

await scoped(async (defer) => {
  const { edge } = await startOneEdge({ bitrateBps: 2e6 }, defer);
  const port = await reservePort();
  const http = `${AS_DEBIAN} keepalive_requests 1000000; server { listen 127.0.0.1:${port}; location /segments/ { alias ./; } }`;
  const nginx = await startNginx({ port, http }, defer);
  const bare = forkRival("bare-files.js", defer, { args: [nginx.folder] });
  const servers = [
    { pid: edge.pid, port: edge.ports.http, bytes: 0, cpu: 0 },
    { pid: nginx.pid, port, bytes: 0, cpu: 0 },
    { pid: bare.pid, port: (await once(bare, "message"))[0], bytes: 0, cpu: 0 },
  ];
  await sleep(8000);
  let segmentBytes = 0;
  // The first turn warms both up.
  for (let index = 0; index <= TURNS; index++) {
    const { paths, size } = await copyNewestSegments(edge.http, nginx.folder);
    segmentBytes = size;
    for (const server of servers) {
      const { bytes, cpu } = await turn(server, paths);
      if (index > 0) Object.assign(server, { bytes: server.bytes + bytes, cpu: server.cpu + cpu });
    }
  }
  const [halocast, rival, best] = servers.map(({ bytes, cpu }) => bytes / cpu);
  console.log("\nMeasured: HLS segments from an edge and from nginx");
  printRows([
    ["a segment, KB", segmentBytes / 1000],
    ["Halocast, MB a CPU-second", halocast / 1e6],
    ["nginx, MB a CPU-second", rival / 1e6],
    ["ratio", halocast / rival, atLeast(0.6)],
    ["  of a bare Node socket", best / rival],
  ]);
});
