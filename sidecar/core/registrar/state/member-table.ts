import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import { Participation, type Demand } from "../../../../proto/generated/halocast/v1/demand.ts";
import type { Heartbeat, HlsViewers, Site } from "../../../../proto/generated/halocast/v1/session.ts";
import { SetMap } from "../../../../common/base/set-map.ts";
import { isOutside, type Credential } from "../../../../common/model/credential.ts";
import { IDLE_HEARTBEAT_MS } from "../../../../common/model/demand.ts";
import type { Position } from "../../../../common/model/reachability.ts";
import type { Role } from "../../../../common/model/role.ts";

/** The registrar's defences hold while at most this share of the edges cheat. */
export const CHEATING_SHARE = 1 / 5;

/** A peer's position, with the outside port that its router has mapped to its own, if it has mapped one. */
export type MemberPosition = Position & { readonly mappedPort?: number | undefined };

interface MemberRecord {
  readonly session: number;
  /** The number in an edge's peer record. It outlasts a takeover, since other edges know the edge by it. */
  readonly serial: number;
  /** The peer's contact, with the address that it has on its own LAN. */
  readonly contact: Contact;
  readonly credential: Credential;
  readonly role: Role;
  /** The version of the protocol that the peer stated in its Join. */
  readonly protocolVersion: number;
  /** Halocast's version, as the peer stated it. It is empty for a peer that did not. */
  readonly version: string;
  readonly node: string;
  /** The address that the session comes from. */
  readonly host: string;
  /** What an earlier source told the edge of its node, and what that source measured of its uplink. */
  readonly rememberedSite: Site | undefined;
  readonly rememberedBps: number | undefined;
  readonly joinedAtMs: number;
  position: MemberPosition;
  heardAtMs: number;
  heartbeat: Heartbeat | undefined;
  /** What an edge wants and gives, if it has said. */
  demand: Demand | undefined;
  /** Invariant: only an edge is ever idle or lending. */
  participation: Participation;
  /** When the edge last stopped being idle, before which it owed no frequent heartbeats. */
  wokeAtMs: number;
  /** A cloud pod is `leaving` from its Leave until its successor takes over, and works as before meanwhile. */
  status: "active" | "leaving" | "released";
}

/**
 * The registrar's record of one peer's session: who the peer is, and what it last said. A peer that joins again is a
 * new Member, so state that must outlast a session is kept by the peer's id. Only `MemberTable` writes a Member.
 */
export type Member = Readonly<MemberRecord>;

export function isWatching({ participation }: Member): boolean {
  return participation === Participation.WATCHING;
}

export function isIdle({ participation }: Member): boolean {
  return participation === Participation.IDLE;
}

export function isLending({ participation }: Member): boolean {
  return participation === Participation.LENDING;
}

/** How long a member has been silent, beyond the pause between the slow heartbeats of an idle edge. */
export function silentMsOf(member: Member, nowMs: number): number {
  return nowMs - Math.max(member.heardAtMs, member.wokeAtMs) - (isIdle(member) ? IDLE_HEARTBEAT_MS : 0);
}

/** One part's own state for each member. The state is created at its first use, and is freed with the member. */
export class PerMember<State extends object> extends WeakMap<Member, State> {
  readonly #create: (member: Member) => State;

  constructor(create: (member: Member) => State) {
    super();
    this.#create = create;
  }

  of(member: Member): State {
    if (!this.has(member)) this.set(member, this.#create(member));
    return this.get(member) as State;
  }
}

/**
 * The peers that are in the channel, in the order in which they joined.
 * Invariant: no two members have the same id, and the source never leaves.
 */
export class MemberTable {
  readonly #bySession = new Map<number, Member>();
  readonly #byId = new Map<string, Member>();
  readonly #byInvitation = new SetMap<string, Member>();
  readonly #byRole = new SetMap<Role, Member>();
  /** The edges that a Service shares viewers among, by node. */
  readonly #sharingByNode = new SetMap<string, Member>();
  /** Those edges, and the portals, that have HLS viewers. Each role has its own Service. */
  readonly #withHlsViewers = new SetMap<Role, Member>();
  readonly #idle = new Set<Member>();
  readonly #lending = new Set<Member>();

  get size(): number {
    return this.#byId.size;
  }

  get edges(): number {
    return this.#byRole.get("edge").size;
  }

  /** The edges that watch or lend. Only they carry blocks, so only they count towards a share or a quorum of edges. */
  get busyEdges(): number {
    return this.edges - this.#idle.size;
  }

  get watchingEdges(): number {
    return this.busyEdges - this.#lending.size;
  }

  get source(): Member | undefined {
    return this.#byRole.first("source");
  }

  /** The stores that are at work: the newest first, and those that are leaving last. A rollout has two for a while. */
  get stores(): Member[] {
    const newestFirst = [...this.#byRole.get("store")].reverse();
    return ["active", "leaving"].flatMap((status) => newestFirst.filter((member) => member.status === status));
  }

  /** The store that feeds edges. Any other store is only a last resort. */
  get store(): Member | undefined {
    return this.stores[0];
  }

  get portals(): Member[] {
    return [...this.#byRole.get("portal")];
  }

  /** The peers that an edge asks for a block at its last chance, in order. */
  get lastResorts(): Member[] {
    return [...this.stores, ...this.#byRole.get("source")];
  }

  [Symbol.iterator](): Iterator<Member> {
    return this.#byId.values();
  }

  /** Whether this member's session is still open. */
  has({ session }: Member): boolean {
    return this.#bySession.has(session);
  }

  bySession(session: number): Member | undefined {
    return this.#bySession.get(session);
  }

  byId(id: string): Member | undefined {
    return this.#byId.get(id);
  }

  usesOf(invitation: string): number {
    return this.#byInvitation.get(invitation).size;
  }

  /** What a newcomer is told of the HLS viewers that a Service may send to it. */
  hlsViewersFor({ role, node }: Member): HlsViewers | undefined {
    if (this.#withHlsViewers.get(role).size === 0) return undefined;
    return { nodeHasEdge: this.#sharingByNode.get(node).size > 0 };
  }

  add(member: Member): void {
    this.#bySession.set(member.session, member);
    this.#byId.set(member.contact.id, member);
    this.#byInvitation.add(member.credential.invitation, member);
    this.#byRole.add(member.role, member);
  }

  delete(member: Member): void {
    this.#bySession.delete(member.session);
    this.#idle.delete(member);
    this.#lending.delete(member);
    this.#byId.delete(member.contact.id);
    this.#byInvitation.delete(member.credential.invitation, member);
    this.#byRole.delete(member.role, member);
    this.#sharingByNode.delete(member.node, member);
    this.#withHlsViewers.delete(member.role, member);
  }

  setPosition(member: MemberRecord, position: MemberPosition): void {
    member.position = position;
  }

  setHeardAt(member: MemberRecord, atMs: number): void {
    member.heardAtMs = atMs;
  }

  setHeartbeat(member: MemberRecord, heartbeat: Heartbeat): void {
    member.heartbeat = heartbeat;
    // An outside edge is behind no Service, and must not be able to keep the cluster's edges from being ready.
    if (heartbeat.hasHlsViewers === undefined || isOutside(member.credential) || !this.has(member)) return;
    if (member.role === "edge") this.#sharingByNode.add(member.node, member);
    if (heartbeat.hasHlsViewers) this.#withHlsViewers.add(member.role, member);
    else this.#withHlsViewers.delete(member.role, member);
  }

  setDemand(member: MemberRecord, demand: Demand): void {
    member.demand = demand;
  }

  setParticipation(member: MemberRecord, participation: Participation, nowMs: number): void {
    if (!isWatching(member) && participation !== Participation.IDLE) member.wokeAtMs = nowMs;
    member.participation = participation;
    if (isIdle(member) && this.has(member)) this.#idle.add(member);
    else this.#idle.delete(member);
    if (participation === Participation.LENDING && this.has(member)) this.#lending.add(member);
    else this.#lending.delete(member);
  }

  setStatus(member: MemberRecord, status: Member["status"]): void {
    member.status = status;
  }
}
