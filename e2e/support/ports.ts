import { createSocket } from "node:dgram";
import { once } from "node:events";
import { createServer } from "node:net";

/** These lie below the ports that the system hands out, so no `listen(0)` or outgoing connection can take one. */
const PORTS = { first: 20_000, count: 4000 };

/**
 * Returns a loopback port for a program that must be told one. It is free for TCP and UDP, and stays this process's:
 * the process listens on a second port as a lock, which tests in other processes find taken. The port is even, and the
 * next is given to nobody, because ffmpeg binds that for RTCP when it receives RTP.
 */
export async function reservePort() {
  for (let tries = 0; tries < PORTS.count; tries += 2) {
    const port = PORTS.first + ((process.pid * 74 + tries) % PORTS.count);
    const lock = createServer().unref();
    if ((await binds(lock.listen(port + PORTS.count, "127.0.0.1"))) && (await isFree(port))) return port;
  }
  throw new Error(`No port from ${PORTS.first} to ${PORTS.first + PORTS.count} is free.`);
}

async function isFree(port) {
  const sockets = [createServer().listen(port, "127.0.0.1"), createSocket("udp4").bind(port, "127.0.0.1")];
  const bound = await Promise.all(sockets.map(binds));
  await Promise.all(sockets.map((socket) => new Promise((resolve) => socket.close(resolve))));
  return bound.every(Boolean);
}

async function binds(socket) {
  try {
    return Boolean(await once(socket, "listening"));
  } catch (error) {
    if (error.code !== "EADDRINUSE") throw error;
    return false;
  }
}
