import type { HlsViewers } from "../../../proto/generated/halocast/v1/session.ts";
import type { HttpDrain } from "../../../common/http/server.ts";
import type { ViewerScope } from "../../../common/model/viewer-scope.ts";
import { now } from "../../../common/process/alarm.ts";
import type { Playout } from "./playout.ts";

/** The longest that a new edge waits for full playlists. It is enough for a target duration of 10 s. */
const MAX_FILL_MS = 90_000;
/**
 * How long a stopping edge takes new requests, and how long it then has to finish them. With 2 s of `preStop` before
 * and 5 s for its children after, that fits a pod's grace period of 30 s.
 */
const DRAIN_MS = { serving: 18_000, finishing: 2000 };
const POLL_MS = 100;

type Players = Pick<Playout, "hasFullPlaylists" | "hasHlsViewers" | "expectsHlsRequest" | "viewers">;

/**
 * Lets HLS players move between the edges of a Service without a stall: a new edge takes none before it can answer them
 * as the others would, and a stopping edge serves its own until they have moved.
 */
export class ViewerHandover {
  readonly #scope: ViewerScope | undefined;
  readonly #players: Players;
  readonly #http: HttpDrain;
  /** Until when the edge may wait for full playlists. Invariant: only the first welcome sets it to a later time. */
  #fillsUntilMs: number | undefined;

  /** Without a scope, the edge shares no viewers, and so waits for nothing. */
  constructor(scope: ViewerScope | undefined, players: Players, http: HttpDrain) {
    this.#scope = scope;
    this.#players = players;
    this.#http = http;
  }

  /** Whether this edge has players for whose sake a new edge must wait. An edge that shares no viewers does not say. */
  get hasSharedViewers(): boolean | undefined {
    return this.#scope && this.#players.hasHlsViewers;
  }

  /** Takes what a welcome says of other edges. A node's only edge does not wait, as nobody would serve it meanwhile. */
  onWelcome(others: HlsViewers | undefined, nowMs: number): void {
    const mustFill =
      others !== undefined && (this.#scope === "cluster" || (this.#scope === "node" && others.nodeHasEdge));
    this.#fillsUntilMs ??= mustFill ? nowMs + MAX_FILL_MS : 0;
  }

  /** Whether the edge must not be ready yet. Without input no playlist fills. Once the wait is over, it stays over. */
  isFilling(hasInput: boolean, nowMs: number): boolean {
    if (nowMs >= (this.#fillsUntilMs ?? 0)) return false;
    if (hasInput && !this.#players.hasFullPlaylists) return true;
    this.#fillsUntilMs = 0;
    return false;
  }

  /** Asks players to connect anew, and resolves when they have gone or the time is up. Blocks must come until then. */
  async drain(): Promise<void> {
    if (!this.hasSharedViewers) return;
    const [http, players] = [this.#http, this.#players];
    // The answer to a viewer of the continuous stream never ends.
    const isAnswering = (): boolean => http.busy > players.viewers;
    http.endKeepAlive();
    if (await endsWithin(DRAIN_MS.serving, () => players.expectsHlsRequest || isAnswering())) return;
    http.stopListening();
    await endsWithin(DRAIN_MS.finishing, isAnswering);
  }
}

/** Waits while a condition holds. Returns false if it still does at the limit. */
async function endsWithin(limitMs: number, holds: () => boolean): Promise<boolean> {
  for (const untilMs = now() + limitMs; holds(); await new Promise((resolve) => setTimeout(resolve, POLL_MS)))
    if (now() >= untilMs) return false;
  return true;
}
