import type { ChildProcess, Serializable } from "node:child_process";
import type { Socket } from "node:net";

/**
 * Gives a connection to a child process, with all of its unread bytes. Node goes on reading a socket that it has sent,
 * even a paused one, until the child confirms it, and discards what it reads. On a busy machine that can be a part of
 * the TLS handshake. No public API stops the reading, so this asks the socket's handle.
 */
export function sendSocket(
  child: ChildProcess,
  message: Serializable,
  socket: Socket,
  onSent: (error: Error | null) => void,
): void {
  const { _handle: handle } = socket as { _handle?: { readStop?(): number } | null };
  handle?.readStop?.();
  child.send(message, socket, onSent);
}
