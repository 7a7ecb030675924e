import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import type { Feed, Heartbeat, Site } from "../../../../proto/generated/halocast/v1/session.ts";
import type { TokenBucket } from "../../../../common/base/token-bucket.ts";
import type { Credential } from "../../../../common/model/credential.ts";
import type { Position } from "../../../../common/model/reachability.ts";
import type { Role } from "../../../../common/model/role.ts";
import type { UsageValidator } from "../report/usage-validator.ts";
import type { HeartbeatMonitor } from "../bandwidth/heartbeat-monitor.ts";
import type { Profile } from "../bandwidth/profile.ts";
import type { ParentBackoff } from "../health/link-avoidance.ts";

/** A peer with an open session. */
export interface Member {
  readonly session: number;
  /** As its own LAN sees it. */
  readonly contact: Contact;
  readonly credential: Credential;
  readonly role: Role;
  /** The version of the protocol that the peer stated in its Join. */
  readonly protocolVersion: number;
  readonly node: string;
  /** The address that its session comes from. */
  readonly host: string;
  position: Position;
  /** What an earlier source told it of its node. */
  readonly remembered: Site | undefined;
  /** Where the topology has it. */
  placedAt: string | undefined;
  readonly parentBackoff: ParentBackoff;
  profile: Profile;
  readonly joinedAtMs: number;
  heardAtMs: number;
  readonly heartbeatMonitor: HeartbeatMonitor;
  readonly account: UsageValidator;
  /** Of messages. */
  readonly tokenBucket: TokenBucket;
  /** It was found failing, and forwards nothing for now. */
  isDemoted: boolean;
  /** It is too short of CPU to serve children, and has none for now. */
  isShed: boolean;
  heartbeat: Heartbeat | undefined;
  /** It is `awaiting` from its Leave until its successor takes over, and works as before meanwhile. */
  standing: "member" | "awaiting" | "released";
  /** Its last assignment, so that an unchanged one is not sent again. */
  assigned: readonly Feed[] | undefined;
  /** The feeds that it has been told to give up, which may be at work for a while yet. */
  retiring: readonly { readonly feed: Feed; readonly untilMs: number }[];
}

/** Who is in the channel. */
export class MemberTable {
  readonly #bySession = new Map<number, Member>();
  readonly #byId = new Map<string, Member>();
  readonly #byInvitation = new Map<string, Set<Member>>();
  readonly #stores = new Set<Member>();
  #source: Member | undefined;
  #edges = 0;

  get size(): number {
    return this.#byId.size;
  }

  get edges(): number {
    return this.#edges;
  }

  get source(): Member | undefined {
    return this.#source;
  }

  /** The stores that are at work: the newest first, and those that are leaving last. A rollout has two for a while. */
  get stores(): Member[] {
    const newestFirst = [...this.#stores].reverse();
    return ["member", "awaiting"].flatMap((standing) => newestFirst.filter((member) => member.standing === standing));
  }

  /** The store that feeds edges. Any other is only a last resort. */
  get store(): Member | undefined {
    return this.stores[0];
  }

  /** Whom an edge asks for a block at its last chance, in order. */
  get lastResorts(): Member[] {
    return this.#source ? [...this.stores, this.#source] : this.stores;
  }

  [Symbol.iterator](): Iterator<Member> {
    return this.#byId.values();
  }

  bySession(session: number): Member | undefined {
    return this.#bySession.get(session);
  }

  byId(id: string): Member | undefined {
    return this.#byId.get(id);
  }

  countOf(invitation: string): number {
    return this.#byInvitation.get(invitation)?.size ?? 0;
  }

  add(member: Member): void {
    const { invitation } = member.credential;
    this.#bySession.set(member.session, member);
    this.#byId.set(member.contact.id, member);
    this.#byInvitation.set(invitation, (this.#byInvitation.get(invitation) ?? new Set<Member>()).add(member));
    if (member.role === "source") this.#source = member;
    if (member.role === "store") this.#stores.add(member);
    if (member.role === "edge") this.#edges++;
  }

  delete(member: Member): void {
    const { invitation } = member.credential;
    this.#bySession.delete(member.session);
    this.#byId.delete(member.contact.id);
    this.#byInvitation.get(invitation)?.delete(member);
    if (this.countOf(invitation) === 0) this.#byInvitation.delete(invitation);
    this.#stores.delete(member);
    if (member.role === "edge") this.#edges--;
  }
}

/** A peer's feeds, with those that it has only just given up. */
export function recentFeeds({ assigned = [], retiring }: Member, nowMs: number): Feed[] {
  return [...assigned, ...retiring.flatMap(({ feed, untilMs }) => (nowMs < untilMs ? [feed] : []))];
}
