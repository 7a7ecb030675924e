// Runs inside a network namespace whose only interface is loopback. Three senders send to the group of each URL, and
// it prints which of them each input has heard.
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { parseSourceUrl } from "../../common/source-url/source-url.ts";
import { listenUdp } from "../../sidecar/media/ingest/udp/listener.ts";
import { shell } from "../support/namespaces.ts";

await shell("ip link set lo up multicast on", "ip route add 232.0.0.0/8 dev lo src 127.0.0.1");
const stopping = new AbortController();

async function hear(url) {
  const location = parseSourceUrl(url);
  const heard = [];
  let flaw;
  const data = (packet, latest) => (heard.push(`127.0.0.${packet[1]}`), (flaw = latest));
  await new Promise((listening) =>
    listenUdp(location, { data, listening, interrupt() {}, receivesOn() {} }, stopping.signal).catch(() => undefined),
  );
  const senders = [4, 5, 6].map((number) => [number, createSocket("udp4").bind(0, `127.0.0.${number}`).unref()]);
  await Promise.all(senders.map(([, socket]) => once(socket, "listening")));
  while (heard.length < 150) {
    for (const [number, socket] of senders)
      socket.send(Buffer.alloc(188, number).fill(0x47, 0, 1), location.port, location.host);
    await sleep(2);
  }
  return { senders: [...new Set(heard.slice(100))], flaw };
}

console.log(JSON.stringify(await Promise.all(JSON.parse(process.argv[2]).map(hear))));
stopping.abort();
