import { backoffMs } from "../../../../common/base/backoff.ts";

/** A peer may lack a few blocks by chance. */
const FORGIVEN_OF_ONE = 3;
const PAUSE = { firstMs: 50, longestMs: 500 };
const MAX_PEERS = 256;

/** Counts the refusals since a block last came. Past a number that is forgiven, requests go one at a time, ever more rarely. */
export class RefusalBackoff {
  readonly #forgiven: number;
  #count = 0;
  #untilMs = -Infinity;

  constructor(forgiven: number) {
    this.#forgiven = forgiven;
  }

  allows(nowMs: number): boolean {
    return nowMs >= this.#untilMs;
  }

  asked(nowMs: number): void {
    if (this.#count >= this.#forgiven) this.#untilMs = nowMs + backoffMs(PAUSE, this.#count - this.#forgiven);
  }

  answered(found: boolean): void {
    if (found) this.clear();
    else this.#count++;
  }

  clear(): void {
    this.#count = 0;
    this.#untilMs = -Infinity;
  }
}

/** Spares a peer that keeps refusing. Otherwise a swarm that is short of upload would bury its source in requests. */
export class Refusals {
  readonly #byPeer = new Map<string, RefusalBackoff>();

  allows(peer: string, nowMs: number): boolean {
    return this.#byPeer.get(peer)?.allows(nowMs) ?? true;
  }

  asked(peer: string, nowMs: number): void {
    this.#byPeer.get(peer)?.asked(nowMs);
  }

  answered(peer: string, found: boolean): void {
    if (found) return void this.#byPeer.delete(peer);
    if (this.#byPeer.size >= MAX_PEERS) this.#byPeer.clear();
    const backoff = this.#byPeer.get(peer) ?? new RefusalBackoff(FORGIVEN_OF_ONE);
    backoff.answered(found);
    this.#byPeer.set(peer, backoff);
  }

  clear(): void {
    this.#byPeer.clear();
  }
}
