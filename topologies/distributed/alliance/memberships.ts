import type { Muster } from "../../../proto/generated/halocast/v1/alliance.ts";
import { canLinkTo, type PeerRecord } from "../../../common/model/peer-record.ts";
import type { Received, Messenger } from "../../contract/strategy.ts";
import { tell } from "./messages.ts";
import type { Scope } from "./scope.ts";
import { has, isSound, MOST_MEMBERS, MOST_SEATS, offshootOf, saysTheSame, without, type Seat } from "./membership.ts";

const IDS = 2 ** 48;

export interface SeatsHost {
  isFit(record: PeerRecord): boolean;
  /** Whether this edge has applied to that one for such an alliance, and waits for the answer. */
  expects(from: PeerRecord, scope: Scope): boolean;
}

/**
 * The alliances that one edge is in. In BEAM any member may invite, and two that do so at once overfill the alliance.
 * Here the oldest member alone changes it, and the next takes over when that has gone.
 */
export class Seats {
  readonly #self: Messenger;
  readonly #host: SeatsHost;
  readonly #seats = new Map<number, Seat>();
  #allies: Map<string, PeerRecord> | undefined;

  constructor(self: Messenger, host: SeatsHost) {
    this.#self = self;
    this.#host = host;
  }

  get all(): Seat[] {
    return [...this.#seats.values()];
  }

  /** By id, the members that this edge can exchange blocks with. It is the same object until they may have changed. */
  get allies(): ReadonlyMap<string, PeerRecord> {
    return (this.#allies ??= new Map(
      this.all
        .flatMap(({ members }) => members.filter((record) => this.#host.isFit(record)))
        .map((record) => [record.id, record]),
    ));
  }

  convenes({ members: [convener] }: Seat): boolean {
    return convener?.id === this.#self.record.id;
  }

  found(applicant: PeerRecord, scope: Scope, nowMs: number): void {
    this.#change(this.#take(this.#newId(), scope, nowMs), [this.#self.record, applicant]);
  }

  /**
   * A full alliance splits in two. If it refused, newcomers could ally only with one another, and the swarm would be a
   * chain of cohorts. Returns false if it is full and cannot split.
   */
  admit(seat: Seat, applicant: PeerRecord): boolean {
    const parting = seat.members.length < MOST_MEMBERS ? [] : offshootOf(seat, this.#self.random);
    if (parting.length === 1) return false;
    const value = { alliance: this.#newId(), scope: seat.scope, splitFrom: seat.alliance };
    for (const member of parting) tell(this.#self, member, { $case: "muster", value }, parting);
    this.#change(seat, [...seat.members.filter((member) => !parting.includes(member)), applicant]);
    return true;
  }

  resign(seat: Seat): void {
    const others = without(seat.members, this.#self.record.id);
    if (this.convenes(seat)) for (const member of others) this.#muster(member, seat, others);
    else this.#sendResignation(others[0], seat.alliance);
    this.#give(seat);
  }

  /** Returns whether it is the answer to an application. */
  mustered({ from, body, records }: Received<Muster>, nowMs: number): boolean {
    const { alliance, splitFrom } = body;
    const held = this.#seats.get(splitFrom ?? alliance);
    const scope = held?.scope ?? body.scope;
    const isIn = records.some(({ key }) => key === this.#self.record.key);
    const isAnswer = !held && isIn && this.#host.expects(from, scope);
    // The second in line may know of the convener's end before this edge does.
    const rank = held?.members.slice(0, 2).findIndex(({ id }) => id === from.id) ?? -1;
    // A convener that lives after all must not count on this edge.
    if (held && rank === 1) this.#sendResignation(held.members[0], held.alliance);
    if (held && rank >= 0) this.#give(held);
    if (!isIn || this.#seats.has(alliance)) return isAnswer;
    if ((isAnswer || rank >= 0) && this.#seats.size < MOST_SEATS && isSound(records, scope, this.#self.record))
      this.#settle(this.#take(alliance, scope, held?.takenAtMs ?? nowMs), records);
    else this.#sendResignation(splitFrom === undefined ? from : records[0], alliance);
    return isAnswer;
  }

  resigned(from: PeerRecord, alliance: number): void {
    const seat = this.#seats.get(alliance);
    if (seat && this.convenes(seat)) this.#demote(seat, from.id);
  }

  /** One member's word is not enough, unless there is no other to ask. */
  objected(from: PeerRecord, alliance: number, accused: PeerRecord | undefined): void {
    const seat = this.#seats.get(alliance);
    if (!seat || !accused || !this.convenes(seat) || !has(seat, from.id) || !has(seat, accused.id)) return;
    const objectors = (seat.objections.get(accused.id) ?? new Set<string>()).add(from.id);
    seat.objections.set(accused.id, objectors);
    if (objectors.size >= Math.max(2, (seat.members.length - 1) / 2)) this.#demote(seat, accused.id);
  }

  /** Takes a member's present card, this edge's own too. An outside edge's changes once it has found its NAT. */
  renew(record: PeerRecord): void {
    const isStale = (member: PeerRecord): boolean => member.id === record.id && !saysTheSame(member, record);
    for (const seat of this.#seats.values()) {
      if (!seat.members.some(isStale)) continue;
      const members = seat.members.map((member) => (member.id === record.id ? record : member));
      const hasMoved = !isSound(members, seat.scope, this.#self.record);
      if (hasMoved && record === this.#self.record) this.resign(seat);
      else if (hasMoved) this.drop(record.id);
      else if (this.convenes(seat)) this.#change(seat, members);
      else this.#settle(seat, members);
    }
  }

  /** For an edge that has gone, cannot be reached, or does not share. */
  drop(id: string): void {
    for (const seat of this.all) {
      const [convener] = seat.members;
      const dropped = seat.members.find((member) => member.id === id);
      if (!dropped || !convener) continue;
      const others = without(seat.members, id);
      const value = { alliance: seat.alliance };
      if (others[0]?.id === this.#self.record.id) this.#change(seat, others);
      else this.#settle(seat, others);
      if (convener !== dropped && !this.convenes(seat))
        tell(this.#self, convener, { $case: "objection", value }, [dropped]);
    }
  }

  #demote(seat: Seat, id: string): void {
    const member = seat.members.slice(1).find((other) => other.id === id);
    if (!member) return;
    this.#change(seat, without(seat.members, id));
    this.#muster(member, seat, []);
  }

  /** A convener's change. */
  #change(seat: Seat, members: readonly PeerRecord[]): void {
    this.#settle(seat, members);
    for (const member of seat.members.slice(1)) this.#muster(member, seat, seat.members);
  }

  /** A member and its convener must be able to speak, so a succession may cost an edge behind NAT its seat. */
  #settle(seat: Seat, members: readonly PeerRecord[]): void {
    const [convener] = members;
    seat.members = members.filter((member) => member === convener || (convener && canLinkTo(convener, member)));
    for (const id of seat.objections.keys()) if (!has(seat, id)) seat.objections.delete(id);
    if (seat.members.length < 2 || !has(seat, this.#self.record.id)) this.#give(seat);
    this.#allies = undefined;
  }

  #take(alliance: number, scope: Scope, takenAtMs: number): Seat {
    const seat = { alliance, scope, takenAtMs, members: [], objections: new Map<string, Set<string>>() };
    this.#seats.set(alliance, seat);
    return seat;
  }

  #give({ alliance }: Seat): void {
    this.#seats.delete(alliance);
    this.#allies = undefined;
  }

  #muster(to: PeerRecord, { alliance, scope }: Seat, members: readonly PeerRecord[]): void {
    tell(this.#self, to, { $case: "muster", value: { alliance, scope } }, members);
  }

  #sendResignation(to: PeerRecord | undefined, alliance: number): void {
    if (to && canLinkTo(this.#self.record, to)) tell(this.#self, to, { $case: "resignation", value: { alliance } });
  }

  #newId(): number {
    return Math.floor(this.#self.random() * IDS);
  }
}
