import type { Heartbeat } from "../../../proto/generated/halocast/v1/session.ts";

/** One pause is an accident. An edge that is held up for this share of several heartbeats in a row is starved of CPU. */
const STALLING = { share: 0.4, heartbeats: 2 };
const BLAME_MEMORY_MS = 120_000;

/** The evidence against an edge that no two children can give at one time. */
export class Conduct {
  #heartbeatAtMs = -Infinity;
  #stalledHeartbeats = 0;
  #blame: { child: string; atMs: number } | undefined;

  /** Returns whether it keeps stalling. Its blocks then wait unread, and leave on links that look sound. */
  heard({ sentAtMs, stalledMs }: Heartbeat): boolean {
    const hasStalled = stalledMs >= STALLING.share * (sentAtMs - this.#heartbeatAtMs);
    this.#heartbeatAtMs = sentAtMs;
    this.#stalledHeartbeats = hasStalled ? this.#stalledHeartbeats + 1 : 0;
    return this.#stalledHeartbeats >= STALLING.heartbeats;
  }

  /** Notes that its link to a child has failed, and returns whether the one before was to another child. */
  blamed(child: string, nowMs: number): boolean {
    const before = this.#blame;
    this.#blame = { child, atMs: nowMs };
    return before !== undefined && before.child !== child && nowMs - before.atMs <= BLAME_MEMORY_MS;
  }
}
