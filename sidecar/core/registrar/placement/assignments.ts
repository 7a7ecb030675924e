import type { Feed, Head } from "../../../../proto/generated/halocast/v1/session.ts";
import type { Route } from "../../../../topologies/contract/topology.ts";
import { FETCH_ONLY, Links, type Link } from "./links.ts";
import type { Member } from "../state/member-table.ts";
import type { PlacementHost } from "./placement.ts";

/** A change in one of these takes a new subscription. */
const LINK_FIELDS = ["stripes", "stripe", "urgent", "turn"] as const;
const FEED_FIELDS = [...LINK_FIELDS, "leader", "router", "isFallback"] as const;

/** What a child said of a parent may still be on its way for this long after it was given another. */
const HEARSAY_MS = 500;

export interface AssignmentsHost extends PlacementHost {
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
  readonly #routes = new Map<Member, Route[]>();
  /** Peers that are elsewhere than their parents were told. */
  readonly #moved = new Set<Member>();
  /** Peers whose routes a hearing has changed. */
  readonly #amended = new Set<Member>();

  constructor(host: AssignmentsHost) {
    this.#host = host;
    this.links = new Links(host.addressBook, host.tell);
  }

  get routes(): ReadonlyMap<Member, readonly Route[]> {
    return this.#routes;
  }

  moved(member: Member): void {
    this.#moved.add(member);
  }

  amend(entries: Iterable<Member>): void {
    for (const member of entries) this.#amended.add(member);
  }

  remove(member: Member): void {
    this.#routes.delete(member);
    this.#moved.delete(member);
    this.links.remove(member);
  }

  /** Sends the assignments that were amended, and all grants. */
  flush(nowMs: number): void {
    for (const member of this.#amended) {
      const routes = this.#routes.get(member);
      if (routes) this.set(member, routes, nowMs);
    }
    this.#amended.clear();
    this.links.flush();
  }

  set(member: Member, routes: Route[], nowMs: number): void {
    this.#routes.set(member, routes);
    const { members, challenges, addressBook, log, tell } = this.#host;
    const feeds: Feed[] = [];
    const links: Link[] =
      member.role === "edge" ? members.lastResorts.map((parent) => ({ ...FETCH_ONLY, parent })) : [];
    for (const route of challenges.amend(member, routes)) {
      const { parent: id, stripes, stripe, urgent, turn = 0, reportRoute, isFallback } = route;
      const parent = id === undefined ? members.store : members.byId(id);
      const { leader = "", router = "" } = reportRoute ?? {};
      if (!parent) continue;
      feeds.push({
        stripes,
        stripe,
        urgent,
        turn,
        leader,
        router,
        isFallback,
        parent: addressBook.parentFor(member, parent),
      });
      links.push({ stripes, stripe, urgent, turn, parent });
    }
    this.links.set(member, links, this.#moved.delete(member), nowMs);
    if (
      member.assigned?.length === feeds.length &&
      member.assigned.every(
        (feed, index) => isSame(feed, feeds[index], FEED_FIELDS) && feed.parent?.zone === feeds[index]?.parent?.zone,
      )
    )
      return;
    const start = this.#host.start(nowMs).sequence;
    const handover = this.#host.hasHandover() ? log.next : undefined;
    this.#retire(member, feeds, handover, nowMs);
    member.assigned = feeds;
    tell(member, { $case: "assignment", value: { feeds, start, handover } });
  }

  #retire(member: Member, kept: readonly Feed[], handover: number | undefined, nowMs: number): void {
    const given = (member.assigned ?? []).filter((feed) => !kept.some((other) => isSame(feed, other, LINK_FIELDS)));
    const untilMs = nowMs + (handover === undefined ? HEARSAY_MS : this.#host.tuning.settings.latencyMs);
    member.retiring = [
      ...member.retiring.filter((link) => nowMs < link.untilMs),
      ...given.map((feed) => ({ feed, untilMs })),
    ];
    if (handover === undefined) return;
    for (const { parent: contact, stripes, stripe } of given) {
      const parent = contact && this.#host.members.byId(contact.id);
      const value = { subscriber: member.contact.id, stripes, stripe, handover };
      if (parent) this.#host.tell(parent, { $case: "retirement", value });
    }
  }
}

function isSame(a: Feed, b: Feed | undefined, fields: readonly (keyof Feed)[]): boolean {
  const isSameParent = a.parent?.key === b?.parent?.key && a.parent?.address === b?.parent?.address;
  return b !== undefined && isSameParent && fields.every((field) => a[field] === b[field]);
}
