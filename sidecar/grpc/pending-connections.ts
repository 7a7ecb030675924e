import type { Socket } from "node:net";
import { remoteHostOf } from "../../common/process/address-scope.ts";
import { TokenBuckets } from "../../common/base/token-bucket.ts";
import type { RejectReason } from "../../common/identity/refusal.ts";

/** Time for a handshake and an enrolment, on a busy machine. */
const MAX_PENDING_MS = 5000;
const MOST = { inAll: 1024, fromOneHost: 256 };
/** In a full lobby, a newcomer takes the place of one that has been there for this long. */
const EVICTABLE_AFTER_MS = 1000;
/** From one address. A peer that proves who it is gets its turn back, so only strangers use this up. */
const ARRIVALS = { burst: 256, perSecond: 64 };
/** On one connection. An enrolment takes one. */
const MAX_CALLS = 4;

type Ends = Partial<Pick<Socket, "remoteAddress" | "remotePort" | "localPort">>;

interface Pending {
  readonly socket: Socket;
  readonly host: string;
  readonly sinceMs: number;
  readonly timer: NodeJS.Timeout;
  calls: number;
}

/** The connections that have not shown a certificate. They are few and short, whatever anyone does. */
export class PendingConnections {
  readonly #onReject: (reason: RejectReason) => void;
  /** The oldest first. */
  readonly #pending = new Map<string, Pending>();
  readonly #counts = new Map<string, number>();
  readonly #arrivals = new TokenBuckets();

  constructor(onReject: (reason: RejectReason) => void) {
    this.#onReject = onReject;
  }

  /** Returns false if it has closed the socket. */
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
    this.#counts.set(host, (this.#counts.get(host) ?? 0) + 1);
    socket.once("close", () => this.#pending.get(key)?.socket === socket && this.#remove(key));
    return true;
  }

  /** Takes the same connection, wrapped in TLS, once it has shown a good certificate. */
  authenticated(socket: Socket): void {
    this.#arrivals.of(remoteHostOf(socket)).refund();
    this.#remove(keyOf(socket));
  }

  /** Counts a call. Returns false if it has closed the connection, for being here and making too many. */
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
    const isCrowding = (this.#counts.get(host) ?? 0) >= MOST.fromOneHost;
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
    const count = (this.#counts.get(pending.host) ?? 0) - 1;
    if (count > 0) this.#counts.set(pending.host, count);
    else this.#counts.delete(pending.host);
    this.#pending.delete(key);
    clearTimeout(pending.timer);
    return pending.socket;
  }
}

function keyOf({ remoteAddress, remotePort, localPort }: Ends): string {
  return `${remoteAddress} ${remotePort} ${localPort}`;
}
