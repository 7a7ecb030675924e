import type { Allowance } from "../transfer/inputs.ts";
import { PacedAllowance } from "../transfer/paced-allowance.ts";
import { RateMeter } from "./rate-meter.ts";

/** A transfer that has had to wait within this time would use more than it gets. */
const WAITING_MS = 1500;
const USE_MS = 1000;

interface User {
  readonly use: RateMeter;
  waitedAtMs: number;
}

/**
 * Divides one rate among a process's transfers, by max-min fairness: a transfer that does not wait keeps what it uses,
 * and those that wait share the rest equally.
 */
export class SharedRate {
  readonly #users = new Set<User>();

  /** What all transfers use now. */
  usedBps(nowMs: number): number {
    return [...this.#users].reduce((sum, { use }) => sum + use.bps(nowMs), 0);
  }

  /** Adds a transfer. `wholeBps` is the rate for all transfers together, and `ownBps` this transfer's own limit. */
  join(wholeBps: (nowMs: number) => number, ownBps = (): number => Infinity): Allowance & { leave(): void } {
    const user = { use: new RateMeter(USE_MS), waitedAtMs: -Infinity };
    const paced = new PacedAllowance((nowMs) => Math.min(ownBps(), this.#shareOf(user, wholeBps(nowMs), nowMs)));
    this.#users.add(user);
    return {
      bps: paced.bps,
      openAtMs: (nowMs) => {
        const atMs = paced.openAtMs(nowMs);
        // A transfer that waits only for its own limit has no use for a larger share.
        if (atMs > nowMs && paced.bps(nowMs) < ownBps()) user.waitedAtMs = nowMs;
        return atMs;
      },
      spend: (bytes, nowMs) => {
        paced.spend(bytes, nowMs);
        user.use.add(bytes, nowMs);
      },
      leave: () => void this.#users.delete(user),
    };
  }

  #shareOf(user: User, wholeBps: number, nowMs: number): number {
    let [restBps, sharers] = [wholeBps, 1];
    for (const other of this.#users) {
      if (other === user) continue;
      if (nowMs - other.waitedAtMs < WAITING_MS) sharers++;
      else restBps -= other.use.bps(nowMs);
    }
    return Math.max(restBps / sharers, wholeBps / this.#users.size);
  }
}
