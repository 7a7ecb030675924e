import { backoffMs } from "../backoff.ts";

/** A peer may lack a few blocks by chance. */
const FORGIVEN = 3;
const PAUSE = { firstMs: 50, longestMs: 500 };
const MAX_PEERS = 256;

/** Spares a peer that keeps refusing. Otherwise a swarm that is short of upload would bury its source in requests. */
export class Refusals {
  readonly #byPeer = new Map<string, { count: number; untilMs: number }>();

  allows(peer: string, nowMs: number): boolean {
    return nowMs >= (this.#byPeer.get(peer)?.untilMs ?? -Infinity);
  }

  /** One request at a time goes to a peer that is being spared. */
  asked(peer: string, nowMs: number): void {
    const run = this.#byPeer.get(peer);
    if (run && run.count >= FORGIVEN) run.untilMs = nowMs + backoffMs(PAUSE, run.count - FORGIVEN);
  }

  answered(peer: string, found: boolean): void {
    if (found) return void this.#byPeer.delete(peer);
    if (this.#byPeer.size >= MAX_PEERS) this.#byPeer.clear();
    const run = this.#byPeer.get(peer) ?? { count: 0, untilMs: -Infinity };
    run.count++;
    this.#byPeer.set(peer, run);
  }

  clear(): void {
    this.#byPeer.clear();
  }
}
