import type { MemberList } from "../../../proto/generated/halocast/v1/alliance.ts";
import { canLinkTo, type PeerRecord } from "../../../common/model/peer-record.ts";
import type { Received, Messenger } from "../../contract/strategy.ts";
import { tell } from "./messages.ts";
import type { Scope } from "./scope.ts";
import {
  has,
  isValidMemberList,
  MAX_MEMBERS,
  MAX_MEMBERSHIPS,
  halfOf,
  hasSameAttributes,
  without,
  type Membership,
} from "./membership.ts";

const IDS = 2 ** 48;

export interface MembershipsHost {
  isFit(record: PeerRecord): boolean;
  /** Whether this edge has applied to that one for such an alliance, and waits for the answer. */
  expects(from: PeerRecord, scope: Scope): boolean;
}

/**
 * The alliances that one edge is in. In BEAM any member may invite, and two that do so at once overfill the alliance.
 * Here the oldest member alone changes it, and the next takes over when that has gone.
 */
export class Memberships {
  readonly #context: Messenger;
  readonly #host: MembershipsHost;
  readonly #memberships = new Map<number, Membership>();
  #neighbours: Map<string, PeerRecord> | undefined;

  constructor(context: Messenger, host: MembershipsHost) {
    this.#context = context;
    this.#host = host;
  }

  get all(): Membership[] {
    return [...this.#memberships.values()];
  }

  /** By id, the members that this edge can exchange blocks with. It is the same object until they may have changed. */
  get neighbours(): ReadonlyMap<string, PeerRecord> {
    return (this.#neighbours ??= new Map(
      this.all
        .flatMap(({ members }) => members.filter((record) => this.#host.isFit(record)))
        .map((record) => [record.id, record]),
    ));
  }

  coordinates({ members: [coordinator] }: Membership): boolean {
    return coordinator?.id === this.#context.record.id;
  }

  foundAlliance(applicant: PeerRecord, scope: Scope, nowMs: number): void {
    this.#changeAndAnnounce(this.#create(this.#newId(), scope, nowMs), [this.#context.record, applicant]);
  }

  /**
   * A full alliance splits in two. If it refused, newcomers could ally only with one another, and the swarm would be a
   * chain of cohorts. Returns false if it is full and cannot split.
   */
  admit(membership: Membership, applicant: PeerRecord): boolean {
    const splitOff = membership.members.length < MAX_MEMBERS ? [] : halfOf(membership, this.#context.random);
    if (splitOff.length === 1) return false;
    const value = { alliance: this.#newId(), scope: membership.scope, splitFrom: membership.alliance };
    for (const member of splitOff) tell(this.#context, member, { $case: "memberList", value }, splitOff);
    this.#changeAndAnnounce(membership, [
      ...membership.members.filter((member) => !splitOff.includes(member)),
      applicant,
    ]);
    return true;
  }

  leave(membership: Membership): void {
    const others = without(membership.members, this.#context.record.id);
    if (this.coordinates(membership)) for (const member of others) this.#sendMemberList(member, membership, others);
    else this.#sendLeave(others[0], membership.alliance);
    this.#forget(membership);
  }

  /** Returns whether it is the answer to an application. */
  onMemberList({ from, body, records }: Received<MemberList>, nowMs: number): boolean {
    const { alliance, splitFrom } = body;
    const held = this.#memberships.get(splitFrom ?? alliance);
    const scope = held?.scope ?? body.scope;
    const isIn = records.some(({ key }) => key === this.#context.record.key);
    const isAnswer = !held && isIn && this.#host.expects(from, scope);
    // The second in line may know of the convener's end before this edge does.
    const rank = held?.members.slice(0, 2).findIndex(({ id }) => id === from.id) ?? -1;
    // A convener that lives after all must not count on this edge.
    if (held && rank === 1) this.#sendLeave(held.members[0], held.alliance);
    if (held && rank >= 0) this.#forget(held);
    if (!isIn || this.#memberships.has(alliance)) return isAnswer;
    if (
      (isAnswer || rank >= 0) &&
      this.#memberships.size < MAX_MEMBERSHIPS &&
      isValidMemberList(records, scope, this.#context.record)
    )
      this.#setMembers(this.#create(alliance, scope, held?.takenAtMs ?? nowMs), records);
    else this.#sendLeave(splitFrom === undefined ? from : records[0], alliance);
    return isAnswer;
  }

  onLeave(from: PeerRecord, alliance: number): void {
    const membership = this.#memberships.get(alliance);
    if (membership && this.coordinates(membership)) this.#removeMember(membership, from.id);
  }

  /** One member's word is not enough, unless there is no other to ask. */
  onRemovalVote(from: PeerRecord, alliance: number, accused: PeerRecord | undefined): void {
    const membership = this.#memberships.get(alliance);
    if (
      !membership ||
      !accused ||
      !this.coordinates(membership) ||
      !has(membership, from.id) ||
      !has(membership, accused.id)
    )
      return;
    const voters = (membership.removalVotes.get(accused.id) ?? new Set<string>()).add(from.id);
    membership.removalVotes.set(accused.id, voters);
    if (voters.size >= Math.max(2, (membership.members.length - 1) / 2)) this.#removeMember(membership, accused.id);
  }

  /** Takes a member's present card, this edge's own too. An outside edge's changes once it has found its NAT. */
  updateRecord(record: PeerRecord): void {
    const isStale = (member: PeerRecord): boolean => member.id === record.id && !hasSameAttributes(member, record);
    for (const membership of this.#memberships.values()) {
      if (!membership.members.some(isStale)) continue;
      const members = membership.members.map((member) => (member.id === record.id ? record : member));
      const hasMoved = !isValidMemberList(members, membership.scope, this.#context.record);
      if (hasMoved && record === this.#context.record) this.leave(membership);
      else if (hasMoved) this.drop(record.id);
      else if (this.coordinates(membership)) this.#changeAndAnnounce(membership, members);
      else this.#setMembers(membership, members);
    }
  }

  /** For an edge that has gone, cannot be reached, or does not share. */
  drop(id: string): void {
    for (const membership of this.all) {
      const [coordinator] = membership.members;
      const dropped = membership.members.find((member) => member.id === id);
      if (!dropped || !coordinator) continue;
      const others = without(membership.members, id);
      const value = { alliance: membership.alliance };
      if (others[0]?.id === this.#context.record.id) this.#changeAndAnnounce(membership, others);
      else this.#setMembers(membership, others);
      if (coordinator !== dropped && !this.coordinates(membership))
        tell(this.#context, coordinator, { $case: "removalVote", value }, [dropped]);
    }
  }

  #removeMember(membership: Membership, id: string): void {
    const member = membership.members.slice(1).find((other) => other.id === id);
    if (!member) return;
    this.#changeAndAnnounce(membership, without(membership.members, id));
    this.#sendMemberList(member, membership, []);
  }

  /** A convener's change. */
  #changeAndAnnounce(membership: Membership, members: readonly PeerRecord[]): void {
    this.#setMembers(membership, members);
    for (const member of membership.members.slice(1)) this.#sendMemberList(member, membership, membership.members);
  }

  /** A member and its convener must be able to speak, so a succession may cost an edge behind NAT its seat. */
  #setMembers(membership: Membership, members: readonly PeerRecord[]): void {
    const [coordinator] = members;
    membership.members = members.filter(
      (member) => member === coordinator || (coordinator && canLinkTo(coordinator, member)),
    );
    for (const id of membership.removalVotes.keys()) if (!has(membership, id)) membership.removalVotes.delete(id);
    if (membership.members.length < 2 || !has(membership, this.#context.record.id)) this.#forget(membership);
    this.#neighbours = undefined;
  }

  #create(alliance: number, scope: Scope, takenAtMs: number): Membership {
    const membership = { alliance, scope, takenAtMs, members: [], removalVotes: new Map<string, Set<string>>() };
    this.#memberships.set(alliance, membership);
    return membership;
  }

  #forget({ alliance }: Membership): void {
    this.#memberships.delete(alliance);
    this.#neighbours = undefined;
  }

  #sendMemberList(to: PeerRecord, { alliance, scope }: Membership, members: readonly PeerRecord[]): void {
    tell(this.#context, to, { $case: "memberList", value: { alliance, scope } }, members);
  }

  #sendLeave(to: PeerRecord | undefined, alliance: number): void {
    if (to && canLinkTo(this.#context.record, to)) tell(this.#context, to, { $case: "leave", value: { alliance } });
  }

  #newId(): number {
    return Math.floor(this.#context.random() * IDS);
  }
}
