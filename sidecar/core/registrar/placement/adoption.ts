import type { Feed, Resumption } from "../../../../proto/generated/halocast/v1/session.ts";
import type { Route } from "../../../../topologies/contract/topology.ts";
import { SetMap } from "../../../../common/base/set-map.ts";
import { isRented } from "../../../../common/model/role.ts";
import { isWatching, type Member, type MemberTable } from "../state/member-table.ts";
import type { Assignments } from "./assignments.ts";

/** The pause in the members' return after which the rest are taken for gone: if they have a session, and if they must dial. */
const QUIET = { connectedMs: 500, diallingMs: 1500 };

const LONGEST_MS = 10_000;

/** More feeds, and more sub-stripes, than any topology gives a peer. */
const MAX_FEEDS = 4096;

/**
 * The first moments of a registrar that follows another. It collects the feeds that the returning members report, and
 * lets those stand, until the topology can adopt them all at once.
 */
export class Adoption {
  readonly #members: MemberTable;
  readonly #assignments: Assignments;
  readonly #expected: number;
  readonly #quietMs: number;
  readonly #latestEndMs: number;
  readonly #reported = new Map<Member, readonly Feed[]>();
  /** The members that have reported a parent, by that parent's id. */
  readonly #children = new SetMap<string, Member>();
  #returnedAtMs: number;

  /** `mustDial` says that the members have no session with this registrar yet. */
  constructor(members: MemberTable, assignments: Assignments, expected: number, mustDial: boolean, nowMs: number) {
    this.#members = members;
    this.#assignments = assignments;
    this.#expected = expected;
    this.#quietMs = mustDial ? QUIET.diallingMs : QUIET.connectedMs;
    this.#latestEndMs = nowMs + LONGEST_MS;
    this.#returnedAtMs = nowMs;
  }

  /** The routes that the members report, by id. */
  get routes(): Map<string, Route[]> {
    const present = [...this.#reported].filter(([member]) => this.#members.has(member) && isWatching(member));
    return new Map(present.map(([{ contact }, feeds]) => [contact.id, feeds.map((feed) => this.#routeOf(feed))]));
  }

  isOver(nowMs: number): boolean {
    const hasAll = this.#members.source !== undefined && this.#members.size > this.#expected;
    return hasAll || nowMs >= Math.min(this.#latestEndMs, this.#returnedAtMs + this.#quietMs);
  }

  /** Takes a member that has joined. Each of its links is granted as soon as both ends are members. */
  add(member: Member, resumption: Resumption | undefined, nowMs: number): void {
    const feeds = resumption?.feeds.filter(isWorkable);
    this.#assignments.refresh(this.#children.get(member.contact.id));
    if (resumption) this.#returnedAtMs = nowMs;
    if (!feeds || !isWatching(member) || !(member.role === "edge" || isRented(member.role))) return;
    this.#reported.set(member, feeds);
    for (const { parent } of feeds) if (parent) this.#children.add(parent.id, member);
    this.#assignments.hold(member);
    this.#assignments.set(
      member,
      feeds.map((feed) => this.#routeOf(feed)),
      false,
      nowMs,
    );
  }

  #routeOf({ parent, stripes, stripe, urgent, turn, place, isFallback }: Feed): Route {
    const id = parent?.role === "source" ? this.#members.source?.contact.id : parent?.id;
    return { parent: parent?.role === "store" ? undefined : id, stripes, stripe, urgent, turn, place, isFallback };
  }
}

/** Whether a feed could have been assigned. */
function isWorkable({ stripes, stripe }: Feed, index: number): boolean {
  return stripe < stripes && stripes <= MAX_FEEDS && index < MAX_FEEDS;
}
