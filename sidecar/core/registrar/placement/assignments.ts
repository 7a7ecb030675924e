import type { Feed } from "../../../../proto/generated/halocast/v1/session.ts";
import { servesPlayers } from "../../../../common/model/role.ts";
import type { Route } from "../../../../topologies/contract/topology.ts";
import type { AddressBook } from "../discovery/address-book.ts";
import { PerMember, type Member, type MemberTable } from "../state/member-table.ts";
import type { Outbox } from "../state/outbox.ts";
import type { Tuning } from "../tuning/tuning.ts";
import type { Challenges } from "./challenges.ts";
import { GrantBatches, type ParentGrant } from "./grant-batches.ts";
import type { LogPosition } from "./log-position.ts";

/** A change in one of these fields takes a new subscription, and so a new grant. */
const SUBSCRIPTION_FIELDS = ["stripes", "stripe", "urgent", "turn"] as const;
const FEED_FIELDS = [...SUBSCRIPTION_FIELDS, "leader", "router", "isFallback", "place"] as const;
/** The grant that lets an edge fetch single blocks from a last resort. */
const FETCH_ONLY = { stripes: 0, stripe: 0, urgent: false, turn: 0 };
/** A child's report on a parent may still be on its way for this long after the child was given another parent. */
const REPORT_IN_FLIGHT_MS = 500;

/** What one child has from one parent. */
export interface Link {
  readonly sinceMs: number;
  /** Invariant: this is the count of the child's grants from the parent that allow a subscription, and at least 1. */
  feeds: number;
}

/** What one peer, and its parents, were last told. */
interface Assigned {
  /** Absent before the first assignment. */
  feeds?: readonly Feed[] | undefined;
  /** The feeds that the peer has been told to give up, which may be at work for a while yet. */
  retiring: readonly { readonly feed: Feed; readonly untilMs: number }[];
  grants: readonly ParentGrant[];
  /** Whether the peer's position has changed since its parents were told how to reach it. */
  hasMoved: boolean;
}

interface Deps {
  readonly members: MemberTable;
  readonly outbox: Outbox;
  readonly tuning: Tuning;
  readonly addressBook: AddressBook;
  readonly log: LogPosition;
  readonly challenges: Challenges;
}

/** Knows who feeds whom. It turns a topology's routes into feeds, and tells each peer and its parents what has changed. */
export class Assignments {
  readonly #deps: Deps;
  readonly #grants: GrantBatches;
  /** Each member's routes, kept so that they can be pointed at a new store or amended by a challenge. */
  readonly #routes = new Map<Member, Route[]>();
  readonly #assigned = new PerMember<Assigned>(() => ({ retiring: [], grants: [], hasMoved: false }));
  readonly #children = new PerMember(() => new Map<Member, Link>());
  /** The members whose feeds are to be worked out again at the next `flush`. */
  readonly #stale = new Set<Member>();
  /** The members that keep the feeds which an earlier registrar gave them. They are told nothing until `release`. */
  readonly #held = new Set<Member>();

  constructor(deps: Deps) {
    this.#deps = deps;
    this.#grants = new GrantBatches(deps.outbox, deps.addressBook);
  }

  get routes(): ReadonlyMap<Member, readonly Route[]> {
    return this.#routes;
  }

  childrenOf(parent: Member): ReadonlyMap<Member, Readonly<Link>> {
    return this.#children.of(parent);
  }

  feedsOf(child: Member): readonly Feed[] {
    return this.#assigned.of(child).feeds ?? [];
  }

  feedsFrom(parent: string, child: Member): Feed[] {
    return this.feedsOf(child).filter((feed) => feed.parent?.id === parent);
  }

  /** A child's feeds from this parent, with those that it has only just given up and may still report on. */
  recentFeedsFrom(parent: string, child: Member, nowMs: number): Feed[] {
    const retiring = this.#assigned.of(child).retiring.flatMap(({ feed, untilMs }) => (nowMs < untilMs ? [feed] : []));
    return [...this.feedsOf(child), ...retiring].filter((feed) => feed.parent?.id === parent);
  }

  moved(member: Member): void {
    this.#assigned.of(member).hasMoved = true;
  }

  refresh(members: Iterable<Member>): void {
    for (const member of members) this.#stale.add(member);
  }

  hold(member: Member): void {
    this.#held.add(member);
  }

  /** Ends all holds. Each of those members is sent its next assignment in full, whether or not it seems changed. */
  release(): void {
    for (const member of this.#held) this.#assigned.of(member).feeds = undefined;
    this.refresh(this.#held);
    this.#held.clear();
  }

  remove(member: Member): void {
    this.#held.delete(member);
    this.#setGrants(member, [], 0);
    this.#routes.delete(member);
    this.#children.delete(member);
    this.#grants.discard(member);
  }

  /** Sends the assignments that were to be refreshed, and all grants. */
  flush(hasHandover: boolean, nowMs: number): void {
    for (const member of this.#stale) {
      const routes = this.#routes.get(member);
      if (routes) this.set(member, routes, hasHandover, nowMs);
    }
    this.#stale.clear();
    this.#grants.flush();
  }

  /** Gives a peer these routes. With a handover, the change takes effect from the next block on. */
  set(member: Member, routes: Route[], hasHandover: boolean, nowMs: number): void {
    const { members, outbox, tuning, addressBook, log, challenges } = this.#deps;
    this.#routes.set(member, routes);
    const feeds: Feed[] = [];
    const grants = servesPlayers(member.role) ? members.lastResorts.map((parent) => ({ ...FETCH_ONLY, parent })) : [];
    for (const route of challenges.amend(member, routes)) {
      const { parent: id, stripes, stripe, urgent, turn = 0, reportRoute, isFallback, place } = route;
      const parent = id === undefined ? members.store : members.byId(id);
      if (!parent) continue;
      const { leader = "", router = "" } = reportRoute ?? {};
      const contact = addressBook.parentFor(member, parent);
      feeds.push({ stripes, stripe, urgent, turn, leader, router, isFallback, place, parent: contact });
      grants.push({ stripes, stripe, urgent, turn, parent });
    }
    this.#setGrants(member, grants, nowMs);
    const before = this.#assigned.of(member).feeds;
    const isUnchanged = (feed: Feed, index: number): boolean =>
      isSameFeed(feed, feeds[index], FEED_FIELDS) && feed.parent?.zone === feeds[index]?.parent?.zone;
    if (before?.length === feeds.length && before.every(isUnchanged)) return;
    const start = log.start(tuning.settings.latencyMs, hasHandover, nowMs).sequence;
    const handover = hasHandover ? log.next : undefined;
    this.#setFeeds(member, feeds, handover, nowMs);
    if (!this.#held.has(member)) outbox.tell(member, { $case: "assignment", value: { feeds, start, handover } });
  }

  /** Retires the feeds that are not among the new ones. With a handover, their parents are told where to stop. */
  #setFeeds(child: Member, feeds: readonly Feed[], handover: number | undefined, nowMs: number): void {
    const { members, outbox, tuning } = this.#deps;
    const assigned = this.#assigned.of(child);
    const retired = this.feedsOf(child).filter((old) => !feeds.some((feed) => isSameFeed(old, feed)));
    const untilMs = nowMs + (handover === undefined ? REPORT_IN_FLIGHT_MS : tuning.settings.latencyMs);
    const stillRetiring = assigned.retiring.filter((earlier) => nowMs < earlier.untilMs);
    assigned.retiring = [...stillRetiring, ...retired.map((feed) => ({ feed, untilMs }))];
    assigned.feeds = feeds;
    if (handover === undefined) return;
    for (const { parent: contact, stripes, stripe } of retired) {
      const parent = contact && members.byId(contact.id);
      const value = { subscriber: child.contact.id, stripes, stripe, handover };
      if (parent) outbox.tell(parent, { $case: "retirement", value });
    }
  }

  #setGrants(child: Member, grants: readonly ParentGrant[], nowMs: number): void {
    const assigned = this.#assigned.of(child);
    for (const grant of grants) {
      const isNew = !includesGrant(assigned.grants, grant);
      if (isNew) this.#countFeed(child, grant, 1, nowMs);
      if (isNew || assigned.hasMoved) this.#grants.add("given", child, grant);
    }
    for (const grant of assigned.grants.filter((old) => !includesGrant(grants, old))) {
      this.#countFeed(child, grant, -1, nowMs);
      this.#grants.add("withdrawn", child, grant);
    }
    assigned.grants = grants;
    assigned.hasMoved = false;
  }

  #countFeed(child: Member, { parent, stripes }: ParentGrant, change: 1 | -1, nowMs: number): void {
    if (stripes === FETCH_ONLY.stripes) return;
    const children = this.#children.of(parent);
    const link = children.get(child) ?? { sinceMs: nowMs, feeds: 0 };
    link.feeds += change;
    if (link.feeds > 0) children.set(child, link);
    else children.delete(child);
  }
}

function includesGrant(grants: readonly ParentGrant[], grant: ParentGrant): boolean {
  return grants.some(
    (one) => one.parent === grant.parent && SUBSCRIPTION_FIELDS.every((key) => one[key] === grant[key]),
  );
}

function isSameFeed(a: Feed, b: Feed | undefined, fields: readonly (keyof Feed)[] = SUBSCRIPTION_FIELDS): boolean {
  const isSameParent = a.parent?.key === b?.parent?.key && a.parent?.address === b?.parent?.address;
  return b !== undefined && isSameParent && fields.every((field) => a[field] === b[field]);
}
