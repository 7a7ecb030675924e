import type { MemberList } from "../../../proto/generated/halocast/v1/alliance.ts";
import { canLinkTo, type PeerRecord } from "../../../common/model/peer-record.ts";
import type { Received, StrategyContext } from "../../contract/strategy.ts";
import { senderFor } from "../shared/messages.ts";
import { halfOf, has, isUpToDate, isValidList, MAX_MEMBERS, MAX_MEMBERSHIPS } from "./membership.ts";
import type { Membership, Scope } from "./membership.ts";

const send = senderFor("alliance");

const IDS = 2 ** 48;

/**
 * The alliances that one edge is in. In BEAM any member may invite, and two that do so at once overfill the alliance.
 * Here only the coordinator, the oldest member, changes an alliance. The next member takes over when it has gone.
 *
 * Invariant: there are at most `MAX_MEMBERSHIPS`, and the coordinator sends each of its changes to every member.
 */
export class Memberships {
  readonly #context: StrategyContext;
  readonly #memberships = new Map<number, Membership>();
  #neighbours: Map<string, PeerRecord> | undefined;

  constructor(context: StrategyContext) {
    this.#context = context;
  }

  get all(): Membership[] {
    return [...this.#memberships.values()];
  }

  /** By id, the members that this edge can exchange blocks with. It is the same object until they may have changed. */
  get neighbours(): ReadonlyMap<string, PeerRecord> {
    return (this.#neighbours ??= new Map(
      this.all
        .flatMap(({ members }) => members.filter((record) => this.#context.sampler.isFit(record)))
        .map((record) => [record.id, record]),
    ));
  }

  coordinates({ members: [coordinator] }: Membership): boolean {
    return coordinator?.id === this.#context.record.id;
  }

  /** Begins a new alliance of this edge and an applicant. */
  beginWith(applicant: PeerRecord, scope: Scope, nowMs: number): void {
    this.#announce(this.#create(this.#newId(), scope, nowMs), [this.#context.record, applicant]);
  }

  /**
   * Adds a member. A full alliance splits in two first: if it refused, newcomers could only join one another, and the
   * swarm would become a chain. It returns false if the alliance is full and NAT prevents a split.
   */
  admit(membership: Membership, applicant: PeerRecord): boolean {
    const { members } = membership;
    const splitOff = members.length < MAX_MEMBERS ? [] : halfOf(members, this.#context.random);
    if (splitOff.length === 1) return false;
    const value = { alliance: this.#newId(), scope: membership.scope, splitFrom: membership.alliance };
    for (const member of splitOff) send(this.#context, member, { $case: "memberList", value }, splitOff);
    this.#announce(membership, [...members.filter((member) => !splitOff.includes(member)), applicant]);
    return true;
  }

  leave(membership: Membership): void {
    const others = without(membership.members, this.#context.record.id);
    if (this.coordinates(membership)) for (const member of others) this.#sendMemberList(member, membership, others);
    else this.#sendLeave(others[0], membership.alliance);
    this.#forget(membership);
  }

  /**
   * Takes a list from an alliance's coordinator or its successor, or from an edge whose answer to a join request
   * `isAwaited`. It returns whether the list is that answer.
   */
  onMemberList({ from, body, records }: Received<MemberList>, isAwaited: boolean, nowMs: number): boolean {
    const { alliance, splitFrom } = body;
    const held = this.#memberships.get(splitFrom ?? alliance);
    const scope = held?.scope ?? body.scope;
    const isIn = records.some(({ key }) => key === this.#context.record.key);
    const isAnswer = !held && isIn && isAwaited;
    // The second member may learn that the coordinator has gone before this edge does.
    const rank = held?.members.slice(0, 2).findIndex(({ id }) => id === from.id) ?? -1;
    // If the coordinator is alive after all, it must not count on this edge.
    if (held && rank === 1) this.#sendLeave(held.members[0], held.alliance);
    if (held && rank >= 0) this.#forget(held);
    if (!isIn || this.#memberships.has(alliance)) return isAnswer;
    const mayJoin = (isAnswer || rank >= 0) && this.#memberships.size < MAX_MEMBERSHIPS;
    if (mayJoin && isValidList(records, scope, this.#context.record))
      this.#setMembers(this.#create(alliance, scope, held?.joinedAtMs ?? nowMs), records);
    else this.#sendLeave(splitFrom === undefined ? from : records[0], alliance);
    return isAnswer;
  }

  onLeave(from: PeerRecord, alliance: number): void {
    const membership = this.#memberships.get(alliance);
    if (membership && this.coordinates(membership)) this.#removeMember(membership, from.id);
  }

  /** Counts a vote to remove a member. It takes two votes, so that no single member can remove another. */
  onRemovalVote(from: PeerRecord, alliance: number, accused: PeerRecord | undefined): void {
    const membership = this.#memberships.get(alliance);
    if (!membership || !accused || !this.coordinates(membership)) return;
    if (!has(membership, from.id) || !has(membership, accused.id)) return;
    const voters = (membership.removalVotes.get(accused.id) ?? new Set<string>()).add(from.id);
    membership.removalVotes.set(accused.id, voters);
    if (voters.size >= Math.max(2, (membership.members.length - 1) / 2)) this.#removeMember(membership, accused.id);
  }

  /** Updates a member's record, or this edge's own. An outside edge's record changes once it has discovered its NAT. */
  updateRecord(record: PeerRecord): void {
    const isStale = (member: PeerRecord): boolean => member.id === record.id && !isUpToDate(member, record);
    for (const membership of this.#memberships.values()) {
      if (!membership.members.some(isStale)) continue;
      const members = membership.members.map((member) => (member.id === record.id ? record : member));
      const hasMoved = !isValidList(members, membership.scope, this.#context.record);
      if (hasMoved && record === this.#context.record) this.leave(membership);
      else if (hasMoved) this.drop(record.id);
      else if (this.coordinates(membership)) this.#announce(membership, members);
      else this.#setMembers(membership, members);
    }
  }

  /** Removes an edge that is lost or does not share from every list, and votes for that at each other coordinator. */
  drop(id: string): void {
    for (const membership of this.all) {
      const [coordinator] = membership.members;
      const dropped = membership.members.find((member) => member.id === id);
      if (!dropped || !coordinator) continue;
      const others = without(membership.members, id);
      const value = { alliance: membership.alliance };
      if (others[0]?.id === this.#context.record.id) this.#announce(membership, others);
      else this.#setMembers(membership, others);
      if (coordinator !== dropped && !this.coordinates(membership))
        send(this.#context, coordinator, { $case: "removalVote", value }, [dropped]);
    }
  }

  #removeMember(membership: Membership, id: string): void {
    const member = membership.members.slice(1).find((other) => other.id === id);
    if (!member) return;
    this.#announce(membership, without(membership.members, id));
    this.#sendMemberList(member, membership, []);
  }

  /** As the coordinator, sets the members and sends them the new list. */
  #announce(membership: Membership, members: readonly PeerRecord[]): void {
    this.#setMembers(membership, members);
    for (const member of membership.members.slice(1)) this.#sendMemberList(member, membership, membership.members);
  }

  /** Sets the members, less any that cannot reach the coordinator, and forgets the alliance if it has ended. */
  #setMembers(membership: Membership, members: readonly PeerRecord[]): void {
    const [coordinator] = members;
    membership.members = members.filter((one) => one === coordinator || (coordinator && canLinkTo(coordinator, one)));
    for (const id of membership.removalVotes.keys()) if (!has(membership, id)) membership.removalVotes.delete(id);
    if (membership.members.length < 2 || !has(membership, this.#context.record.id)) this.#forget(membership);
    this.#neighbours = undefined;
  }

  #create(alliance: number, scope: Scope, joinedAtMs: number): Membership {
    const membership = { alliance, scope, joinedAtMs, members: [], removalVotes: new Map<string, Set<string>>() };
    this.#memberships.set(alliance, membership);
    return membership;
  }

  #forget({ alliance }: Membership): void {
    this.#memberships.delete(alliance);
    this.#neighbours = undefined;
  }

  #sendMemberList(to: PeerRecord, { alliance, scope }: Membership, members: readonly PeerRecord[]): void {
    send(this.#context, to, { $case: "memberList", value: { alliance, scope } }, members);
  }

  #sendLeave(to: PeerRecord | undefined, alliance: number): void {
    if (to && canLinkTo(this.#context.record, to)) send(this.#context, to, { $case: "leave", value: { alliance } });
  }

  #newId(): number {
    return Math.floor(this.#context.random() * IDS);
  }
}

function without(members: readonly PeerRecord[], id: string): PeerRecord[] {
  return members.filter((member) => member.id !== id);
}
