import type { Server } from "node:net";
import type { Logger } from "pino";

/** From Linux's `netinet/tcp.h`. */
const [IPPROTO_TCP, TCP_USER_TIMEOUT, TCP_NOTSENT_LOWAT] = [6, 18, 25];
const MAX_UNSENT_BYTES = 128 * 1024;
/** How long a client may take none of the bytes that wait for it. */
export const MAX_UNTAKEN_MS = 60_000;

/**
 * Limits what the kernel holds for each client of a listening server, and for how long. Linux would otherwise queue 4 MB
 * for a client that does not read. Only bytes that have not been sent count: those in flight do not, so a long, fast path
 * stays full, which it would not with a smaller send buffer.
 *
 * Node has no call for these options, so this calls the C library. Accepted sockets inherit them from the listener. It
 * does nothing on systems other than Linux.
 */
export async function limitSendQueues(server: Server, log: Logger): Promise<void> {
  if (process.platform !== "linux") return;
  const remedy = `Set the sysctl net.ipv4.tcp_notsent_lowat to ${MAX_UNSENT_BYTES}`;
  await setOptions(server).catch((err: unknown) =>
    log.warn({ err }, `cannot limit the kernel's send queues, so a client that does not read may hold 4 MB. ${remedy}`),
  );
}

async function setOptions(server: Server): Promise<void> {
  const { default: koffi } = await import("koffi");
  const setsockopt = koffi.load(null).func("int setsockopt(int, int, int, const int *, uint32_t)");
  // eslint-disable-next-line no-restricted-syntax -- Node gives a socket's descriptor in no other way.
  const { fd } = (server as Server & { _handle: { fd: number } })._handle;
  const set = (option: number, value: number): void => {
    if (setsockopt(fd, IPPROTO_TCP, option, [value], Int32Array.BYTES_PER_ELEMENT) !== 0)
      throw new Error(`setsockopt failed for TCP option ${option}, with errno ${koffi.errno()}`);
  };
  set(TCP_NOTSENT_LOWAT, MAX_UNSENT_BYTES);
  set(TCP_USER_TIMEOUT, MAX_UNTAKEN_MS);
}
