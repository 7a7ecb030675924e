// Node does not always report that a TLS socket under HTTP/2 has been reset. If a write meets the reset before a read
// does, HTTP/2 discards the write's error. TLS then never finishes another write, and HTTP/2 stops reading until it
// does, so the socket stays open and emits nothing. That is usual for a process that wakes from a stall with data
// still to read. No public API shows the state, so this file asks the socket's handle.

// The one timer outlives the code that started it, so it is Node's own even where the global timers have been replaced.
import { clearInterval, setInterval } from "node:timers";
import type { TLSSocket } from "node:tls";

const SWEEP_MS = 500;

interface Handle {
  /** The encrypted bytes that the kernel has not accepted. */
  readonly writeQueueSize?: number;
  /** Returns 0, or an error number if the kernel no longer has the connection. */
  getpeername?(address: object): number;
}

const watched = new Set<TLSSocket>();
let timer: NodeJS.Timeout | undefined;

/** Whether the socket has bytes to send on a connection that has been reset. One that is only congested has not been. */
export function isReset(socket: TLSSocket): boolean {
  const { _handle: handle } = socket as { _handle?: Handle | null };
  return Boolean(handle?.writeQueueSize && handle.getpeername?.({}));
}

/** Destroys the socket soon after it has been reset, so that its calls fail and it emits `close`. */
export function closeOnReset(socket: TLSSocket): void {
  if (socket.destroyed) return;
  watched.add(socket);
  socket.once("close", () => watched.delete(socket));
  timer ??= setInterval(sweep, SWEEP_MS).unref();
}

function sweep(): void {
  for (const socket of watched) if (isReset(socket)) socket.destroy();
  if (watched.size > 0) return;
  clearInterval(timer);
  timer = undefined;
}
