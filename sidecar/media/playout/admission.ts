import { randomInt } from "node:crypto";
import type { IncomingMessage, ServerResponse } from "node:http";
import { carrierOf } from "../../../common/http/carrier.ts";
import { refuse } from "./answers.ts";
import type { Asked, ViewerTable } from "./viewer-table.ts";
import { ViewerCapacity, MAX_PLAYER_CONNECTIONS, type Shortage } from "./capacity.ts";
import type { Load } from "./cpu-meter.ts";
import { HeldRequests } from "./held-requests.ts";

/** How long a new viewer may wait for its step, when a crowd comes at once. Players give a playlist 10 s or more. */
const STEP_WAIT_MS = 5000;
/** The connections beyond the limit that players under way may open, as when they have moved from another edge. */
const SPARE_CONNECTIONS = 500;
/** The range of Retry-After. A refusal costs CPU too, so refused players come back seldom, and not all at once. */
const RETRY_AFTER_SECONDS = { least: 5, most: 10 };

const REASONS: Record<Shortage, string> = {
  count: `This edge is full: its players have ${MAX_PLAYER_CONNECTIONS} connections. Try again, or use another edge.`,
  cpu: "This edge has no CPU to spare for another viewer. Try again, or use another edge.",
};

/** Turns new viewers away when an edge is full, so that those who are playing can go on. */
export class ViewerAdmission {
  readonly #capacity = new ViewerCapacity();
  readonly #viewerTable: ViewerTable;
  readonly #held = new HeldRequests((response) => this.refuse(response, "cpu"), "newcomer");
  readonly #onRefused: (shortage: Shortage) => void;

  constructor(viewers: ViewerTable, onRefused: (shortage: Shortage) => void) {
    this.#onRefused = onRefused;
    this.#viewerTable = viewers;
  }

  get room(): number {
    return this.#capacity.room(this.#viewerTable.connections);
  }

  /** Takes the load since the last call, and admits the next step of the viewers who wait. */
  review(load: Load): void {
    this.#capacity.measure(load, this.#viewerTable.connections);
    this.#held.wake();
  }

  /** Handles a request with which a viewer may begin. It is served, now or within a few seconds, or else refused. */
  begin(request: IncomingMessage, response: ServerResponse, asked: Asked, serve: () => void): void {
    const viewers = this.#viewerTable;
    if (asked !== "stream" && viewers.knows(request)) return this.proceed(request, response, asked, serve);
    if (viewers.connections + this.#held.size >= MAX_PLAYER_CONNECTIONS) return this.refuse(response, "count");
    this.#held.hold(response, STEP_WAIT_MS, () => {
      const shortage = this.#capacity.shortage(viewers.connections);
      if (shortage) this.refuse(response, shortage);
      else if (this.#capacity.admit(viewers.connections)) this.proceed(request, response, asked, serve);
      else return false;
      return true;
    });
  }

  /** Handles a request that only a player which is under way would make. */
  proceed(request: IncomingMessage, response: ServerResponse, asked: Asked, serve: () => void): void {
    const viewers = this.#viewerTable;
    if (carrierOf(request).destroyed) return;
    if (viewers.connections >= MAX_PLAYER_CONNECTIONS + SPARE_CONNECTIONS && !viewers.knows(request))
      return this.refuse(response, "count");
    viewers.note(request, asked);
    serve();
  }

  /** Answers 503, and counts the refusal. */
  refuse(response: ServerResponse, shortage: Shortage, reason = REASONS[shortage]): void {
    this.#onRefused(shortage);
    refuse(response, 503, reason, randomInt(RETRY_AFTER_SECONDS.least, RETRY_AFTER_SECONDS.most + 1));
  }
}
