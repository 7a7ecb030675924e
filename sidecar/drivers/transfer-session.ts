import type { LinkFault, TransferHeartbeat, TransferPlan } from "../../proto/generated/halocast/v1/transfer.ts";
import { backoffMs, jittered } from "../../common/base/backoff.ts";
import { MAX_FAULTS } from "../core/transfer/limits.ts";
import type { Outlet, TransferPorts } from "./transfer-ports.ts";

/** A peer that waits for pieces or for the release tries more often than one that shows the files. */
const REJOINING = { waiting: { firstMs: 250, longestMs: 3000 }, released: { firstMs: 250, longestMs: 10_000 } };
const FIRST_HEARTBEAT_MS = 1000;

export interface SessionOwner {
  status(nowMs: number): TransferHeartbeat;
  onPlan(plan: TransferPlan): void;
  wake(): void;
}

/** A peer's session with a distribution's registrar. It sends the heartbeats, and opens the session again when it ends. */
export class TransferSession {
  readonly #ports: Pick<TransferPorts, "openSession" | "random" | "now">;
  readonly #owner: SessionOwner;
  readonly #faults: LinkFault[] = [];
  #outlet: Outlet<TransferHeartbeat> | undefined;
  #failures = 0;
  #openAtMs = 0;
  #heartbeatMs = FIRST_HEARTBEAT_MS;
  #sentAtMs = -Infinity;
  #sentState = 0;

  constructor(ports: Pick<TransferPorts, "openSession" | "random" | "now">, owner: SessionOwner) {
    this.#ports = ports;
    this.#owner = owner;
  }

  report(fault: LinkFault): void {
    if (this.#faults.length < MAX_FAULTS) this.#faults.push(fault);
  }

  /** A change of `state` is reported at once. Returns when to call again. */
  advance(state: number, nowMs: number): number {
    if (!this.#outlet && nowMs < this.#openAtMs) return this.#openAtMs;
    const outlet = this.#outlet ?? this.#open();
    if (state !== this.#sentState || this.#faults.length > 0 || nowMs >= this.#sentAtMs + this.#heartbeatMs) {
      this.#sentState = state;
      this.#sentAtMs = nowMs;
      outlet.send({ ...this.#owner.status(nowMs), faults: this.#faults.splice(0) });
    }
    return this.#sentAtMs + this.#heartbeatMs;
  }

  /** Sends the last figures, and ends the session. */
  stop(): void {
    const outlet = this.#outlet;
    this.#outlet = undefined;
    outlet?.send(this.#owner.status(this.#ports.now()));
    outlet?.close("the peer has stopped");
  }

  #open(): Outlet<TransferHeartbeat> {
    const outlet = this.#ports.openSession({
      onMessage: (plan) => {
        if (this.#outlet !== outlet) return;
        this.#failures = 0;
        this.#heartbeatMs = plan.heartbeatMs > 0 ? plan.heartbeatMs : FIRST_HEARTBEAT_MS;
        this.#owner.onPlan(plan);
      },
      onClose: () => {
        if (this.#outlet !== outlet) return;
        this.#outlet = undefined;
        const nowMs = this.#ports.now();
        const backoff = this.#owner.status(nowMs).isReleased ? REJOINING.released : REJOINING.waiting;
        this.#openAtMs = nowMs + jittered(backoffMs(backoff, this.#failures++), this.#ports.random);
        this.#owner.wake();
      },
    });
    this.#sentAtMs = -Infinity;
    this.#heartbeatMs = FIRST_HEARTBEAT_MS;
    return (this.#outlet = outlet);
  }
}
