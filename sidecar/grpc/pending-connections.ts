import type { Socket } from "node:net";
import { remoteHostOf } from "../../common/process/address-scope.ts";
import { TokenBuckets } from "../../common/base/token-bucket.ts";
import type { RejectReason } from "../../common/identity/refusal.ts";

/** Time for a handshake and an enrolment, on a busy machine. */
const STAY_MS = 5000;
const MOST = { inAll: 1024, fromOneHost: 256 };
/** In a full lobby, a newcomer takes the place of one that has been there for this long. */
const FAIR_STAY_MS = 1000;
/** From one address. A peer that proves who it is gets its turn back, so only strangers use this up. */
const ARRIVALS = { burst: 256, perSecond: 64 };
/** On one connection. An enrolment takes one. */
const MAX_CALLS = 4;

type Ends = Partial<Pick<Socket, "remoteAddress" | "remotePort" | "localPort">>;

interface Visit {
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
  readonly #visits = new Map<string, Visit>();
  readonly #counts = new Map<string, number>();
  readonly #arrivals = new TokenBuckets();

  constructor(onReject: (reason: RejectReason) => void) {
    this.#onReject = onReject;
  }

  /** Returns false if it has closed the socket. */
  enter(socket: Socket): boolean {
    const [host, key, sinceMs] = [remoteHostOf(socket), keyOf(socket), performance.now()];
    if (!host || !this.#arrivals.of(host).take(ARRIVALS, sinceMs) || !this.#makeRoom(host, sinceMs)) {
      this.#onReject("flood");
      socket.destroy();
      return false;
    }
    this.#leave(key);
    const timer = setTimeout(() => this.#evict(key, "slow"), STAY_MS);
    this.#visits.set(key, { socket, host, sinceMs, timer, calls: 0 });
    this.#counts.set(host, (this.#counts.get(host) ?? 0) + 1);
    socket.once("close", () => this.#visits.get(key)?.socket === socket && this.#leave(key));
    return true;
  }

  /** Takes the same connection, wrapped in TLS, once it has shown a good certificate. */
  pass(socket: Socket): void {
    this.#arrivals.of(remoteHostOf(socket)).refund();
    this.#leave(keyOf(socket));
  }

  /** Counts a call. Returns false if it has closed the connection, for being here and making too many. */
  called(connection: Ends): boolean {
    const key = keyOf(connection);
    const visit = this.#visits.get(key);
    if (!visit || ++visit.calls <= MAX_CALLS) return true;
    this.#evict(key, "flood");
    return false;
  }

  close(): void {
    for (const key of this.#visits.keys()) this.#leave(key)?.destroy();
  }

  #makeRoom(host: string, nowMs: number): boolean {
    const isCrowding = (this.#counts.get(host) ?? 0) >= MOST.fromOneHost;
    if (!isCrowding && this.#visits.size < MOST.inAll) return true;
    for (const [key, visit] of this.#visits) {
      if (nowMs - visit.sinceMs < FAIR_STAY_MS) return false;
      if (isCrowding && visit.host !== host) continue;
      this.#evict(key, "slow");
      return true;
    }
    return false;
  }

  #evict(key: string, reason: RejectReason): void {
    this.#onReject(reason);
    this.#leave(key)?.destroy();
  }

  #leave(key: string): Socket | undefined {
    const visit = this.#visits.get(key);
    if (!visit) return undefined;
    const count = (this.#counts.get(visit.host) ?? 0) - 1;
    if (count > 0) this.#counts.set(visit.host, count);
    else this.#counts.delete(visit.host);
    this.#visits.delete(key);
    clearTimeout(visit.timer);
    return visit.socket;
  }
}

function keyOf({ remoteAddress, remotePort, localPort }: Ends): string {
  return `${remoteAddress} ${remotePort} ${localPort}`;
}
