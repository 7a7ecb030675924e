import type { Feed, Head } from "../../../../proto/generated/halocast/v1/session.ts";
import type { Route } from "../../../../topologies/contract/topology.ts";
import { FETCH_ONLY, Links, type Link } from "./links.ts";
import type { Entry } from "../membership/member-table.ts";
import type { SeatingHost } from "./placement.ts";

/** A change in one of these takes a new subscription. */
const LINK_FIELDS = ["stripes", "stripe", "urgent", "turn"] as const;
const FEED_FIELDS = [...LINK_FIELDS, "leader", "router", "onLoan"] as const;

/** What a child said of a parent may still be on its way for this long after it was given another. */
const HEARSAY_MS = 500;

export interface AssignmentsHost extends SeatingHost {
  /** Where a peer that is placed now begins. */
  start(nowMs: number): Head;
  /** Whether the changes in hand take effect from the next block on. */
  hasHandover(): boolean;
}

/** Turns routes into feeds, and tells each peer and its parents what has changed. */
export class Assignments {
  readonly links: Links;
  readonly #host: AssignmentsHost;
  /** Each peer's routes, kept so that they can be pointed at a new store. */
  readonly #routes = new Map<Entry, Route[]>();
  /** Peers that are elsewhere than their parents were told. */
  readonly #moved = new Set<Entry>();
  /** Peers whose routes a hearing has changed. */
  readonly #amended = new Set<Entry>();

  constructor(host: AssignmentsHost) {
    this.#host = host;
    this.links = new Links(host.directory, host.tell);
  }

  get routes(): ReadonlyMap<Entry, readonly Route[]> {
    return this.#routes;
  }

  moved(entry: Entry): void {
    this.#moved.add(entry);
  }

  amend(entries: Iterable<Entry>): void {
    for (const entry of entries) this.#amended.add(entry);
  }

  remove(entry: Entry): void {
    this.#routes.delete(entry);
    this.#moved.delete(entry);
    this.links.remove(entry);
  }

  /** Sends the assignments that were amended, and all grants. */
  flush(nowMs: number): void {
    for (const entry of this.#amended) {
      const routes = this.#routes.get(entry);
      if (routes) this.set(entry, routes, nowMs);
    }
    this.#amended.clear();
    this.links.flush();
  }

  set(entry: Entry, routes: Route[], nowMs: number): void {
    this.#routes.set(entry, routes);
    const { roster, hearings, directory, log, tell } = this.#host;
    const feeds: Feed[] = [];
    const links: Link[] = entry.role === "edge" ? roster.lastResorts.map((parent) => ({ ...FETCH_ONLY, parent })) : [];
    for (const route of hearings.amend(entry, routes)) {
      const { parent: id, stripes, stripe, urgent, turn = 0, oversight, onLoan } = route;
      const parent = id === undefined ? roster.store : roster.byId(id);
      const { leader = "", router = "" } = oversight ?? {};
      if (!parent) continue;
      feeds.push({
        stripes,
        stripe,
        urgent,
        turn,
        leader,
        router,
        onLoan,
        parent: directory.parentFor(entry, parent),
      });
      links.push({ stripes, stripe, urgent, turn, parent });
    }
    this.links.set(entry, links, this.#moved.delete(entry), nowMs);
    if (
      entry.assigned?.length === feeds.length &&
      entry.assigned.every(
        (feed, index) => isSame(feed, feeds[index], FEED_FIELDS) && feed.parent?.zone === feeds[index]?.parent?.zone,
      )
    )
      return;
    const start = this.#host.start(nowMs).sequence;
    const handover = this.#host.hasHandover() ? log.next : undefined;
    this.#retire(entry, feeds, handover, nowMs);
    entry.assigned = feeds;
    tell(entry, { $case: "assignment", value: { feeds, start, handover } });
  }

  #retire(entry: Entry, kept: readonly Feed[], handover: number | undefined, nowMs: number): void {
    const given = (entry.assigned ?? []).filter((feed) => !kept.some((other) => isSame(feed, other, LINK_FIELDS)));
    const untilMs = nowMs + (handover === undefined ? HEARSAY_MS : this.#host.plan.settings.latencyMs);
    entry.retiring = [
      ...entry.retiring.filter((link) => nowMs < link.untilMs),
      ...given.map((feed) => ({ feed, untilMs })),
    ];
    if (handover === undefined) return;
    for (const { parent: contact, stripes, stripe } of given) {
      const parent = contact && this.#host.roster.byId(contact.id);
      const value = { subscriber: entry.contact.id, stripes, stripe, handover };
      if (parent) this.#host.tell(parent, { $case: "retirement", value });
    }
  }
}

function isSame(a: Feed, b: Feed | undefined, fields: readonly (keyof Feed)[]): boolean {
  const isSameParent = a.parent?.key === b?.parent?.key && a.parent?.address === b?.parent?.address;
  return b !== undefined && isSameParent && fields.every((field) => a[field] === b[field]);
}
