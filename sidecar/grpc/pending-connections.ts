import type { Socket } from "node:net";
import { remoteHostOf } from "../../common/process/address-scope.ts";
import { TokenBuckets } from "../../common/base/token-bucket.ts";
import type { RejectReason } from "../../common/identity/refusal.ts";
import { Counts } from "../../common/base/counts.ts";

/** How long a connection may be pending: enough for a handshake and an enrolment on a busy machine. */
const MAX_PENDING_MS = 5000;
const MOST = { inAll: 1024, fromOneHost: 256 };
/** When the table is full, a new connection evicts one that has been pending for this long. */
const EVICTABLE_AFTER_MS = 1000;
/** The rate limit on one address's connections. One that authenticates is refunded, so only anonymous callers use it up. */
const ARRIVALS = { burst: 256, perSecond: 64 };
/** The most calls on one pending connection. An enrolment takes one. */
const MAX_CALLS = 4;

type Ends = Partial<Pick<Socket, "remoteAddress" | "remotePort" | "localPort">>;

interface Pending {
  readonly socket: Socket;
  readonly host: string;
  readonly sinceMs: number;
  readonly timer: NodeJS.Timeout;
  calls: number;
}

/** The connections that have not shown a valid certificate. No caller can make them too many, or last too long. */
export class PendingConnections {
  readonly #onReject: (reason: RejectReason) => void;
  /** The pending connections, the oldest first. */
  readonly #pending = new Map<string, Pending>();
  /** Invariant: these are the numbers of pending connections, by host. */
  readonly #counts = new Counts();
  readonly #arrivals = new TokenBuckets();

  constructor(onReject: (reason: RejectReason) => void) {
    this.#onReject = onReject;
  }

  /** Adds a new connection. Returns false if it is over a limit, and has been closed. */
  add(socket: Socket): boolean {
    const [host, key, sinceMs] = [remoteHostOf(socket), keyOf(socket), performance.now()];
    if (!host || !this.#arrivals.of(host).take(ARRIVALS, sinceMs) || !this.#makeRoom(host, sinceMs)) {
      this.#onReject("flood");
      socket.destroy();
      return false;
    }
    this.#remove(key);
    const timer = setTimeout(() => this.#evict(key, "slow"), MAX_PENDING_MS);
    this.#pending.set(key, { socket, host, sinceMs, timer, calls: 0 });
    this.#counts.add(host, 1);
    socket.once("close", () => this.#pending.get(key)?.socket === socket && this.#remove(key));
    return true;
  }

  /** Removes a connection that has shown a valid certificate. `socket` is the TLS socket that wraps it. */
  authenticated(socket: Socket): void {
    this.#arrivals.of(remoteHostOf(socket)).refund();
    this.#remove(keyOf(socket));
  }

  /** Counts a call. Returns false if the connection is pending and has made too many, and so has been closed. */
  called(connection: Ends): boolean {
    const key = keyOf(connection);
    const pending = this.#pending.get(key);
    if (!pending || ++pending.calls <= MAX_CALLS) return true;
    this.#evict(key, "flood");
    return false;
  }

  close(): void {
    for (const key of this.#pending.keys()) this.#remove(key)?.destroy();
  }

  #makeRoom(host: string, nowMs: number): boolean {
    const isCrowding = this.#counts.of(host) >= MOST.fromOneHost;
    if (!isCrowding && this.#pending.size < MOST.inAll) return true;
    for (const [key, pending] of this.#pending) {
      if (nowMs - pending.sinceMs < EVICTABLE_AFTER_MS) return false;
      if (isCrowding && pending.host !== host) continue;
      this.#evict(key, "slow");
      return true;
    }
    return false;
  }

  #evict(key: string, reason: RejectReason): void {
    this.#onReject(reason);
    this.#remove(key)?.destroy();
  }

  #remove(key: string): Socket | undefined {
    const pending = this.#pending.get(key);
    if (!pending) return undefined;
    this.#counts.add(pending.host, -1);
    this.#pending.delete(key);
    clearTimeout(pending.timer);
    return pending.socket;
  }
}

function keyOf({ remoteAddress, remotePort, localPort }: Ends): string {
  return `${remoteAddress} ${remotePort} ${localPort}`;
}
