import type { Muster } from "../../../proto/generated/halocast/v1/alliance.ts";
import { canMeet, type Card } from "../../../common/model/peer-record.ts";
import type { Letter, Speaker } from "../../contract/strategy.ts";
import { tell } from "./messages.ts";
import type { Scope } from "./scope.ts";
import { has, isSound, MOST_MEMBERS, MOST_SEATS, offshootOf, saysTheSame, without, type Seat } from "./membership.ts";

const IDS = 2 ** 48;

export interface SeatsHost {
  isFit(card: Card): boolean;
  /** Whether this edge has applied to that one for such an alliance, and waits for the answer. */
  expects(from: Card, scope: Scope): boolean;
}

/**
 * The alliances that one edge is in. In BEAM any member may invite, and two that do so at once overfill the alliance.
 * Here the oldest member alone changes it, and the next takes over when that has gone.
 */
export class Seats {
  readonly #self: Speaker;
  readonly #host: SeatsHost;
  readonly #seats = new Map<number, Seat>();
  #allies: Map<string, Card> | undefined;

  constructor(self: Speaker, host: SeatsHost) {
    this.#self = self;
    this.#host = host;
  }

  get all(): Seat[] {
    return [...this.#seats.values()];
  }

  /** By id, the members that this edge can exchange blocks with. It is the same object until they may have changed. */
  get allies(): ReadonlyMap<string, Card> {
    return (this.#allies ??= new Map(
      this.all
        .flatMap(({ members }) => members.filter((card) => this.#host.isFit(card)))
        .map((card) => [card.id, card]),
    ));
  }

  convenes({ members: [convener] }: Seat): boolean {
    return convener?.id === this.#self.card.id;
  }

  found(applicant: Card, scope: Scope, nowMs: number): void {
    this.#change(this.#take(this.#newId(), scope, nowMs), [this.#self.card, applicant]);
  }

  /**
   * A full alliance splits in two. If it refused, newcomers could ally only with one another, and the swarm would be a
   * chain of cohorts. Returns false if it is full and cannot split.
   */
  admit(seat: Seat, applicant: Card): boolean {
    const parting = seat.members.length < MOST_MEMBERS ? [] : offshootOf(seat, this.#self.random);
    if (parting.length === 1) return false;
    const value = { alliance: this.#newId(), scope: seat.scope, splitFrom: seat.alliance };
    for (const member of parting) tell(this.#self, member, { $case: "muster", value }, parting);
    this.#change(seat, [...seat.members.filter((member) => !parting.includes(member)), applicant]);
    return true;
  }

  resign(seat: Seat): void {
    const others = without(seat.members, this.#self.card.id);
    if (this.convenes(seat)) for (const member of others) this.#muster(member, seat, others);
    else this.#sendResignation(others[0], seat.alliance);
    this.#give(seat);
  }

  /** Returns whether it is the answer to an application. */
  mustered({ from, body, cards }: Letter<Muster>, nowMs: number): boolean {
    const { alliance, splitFrom } = body;
    const held = this.#seats.get(splitFrom ?? alliance);
    const scope = held?.scope ?? body.scope;
    const isIn = cards.some(({ key }) => key === this.#self.card.key);
    const isAnswer = !held && isIn && this.#host.expects(from, scope);
    // The second in line may know of the convener's end before this edge does.
    const rank = held?.members.slice(0, 2).findIndex(({ id }) => id === from.id) ?? -1;
    // A convener that lives after all must not count on this edge.
    if (held && rank === 1) this.#sendResignation(held.members[0], held.alliance);
    if (held && rank >= 0) this.#give(held);
    if (!isIn || this.#seats.has(alliance)) return isAnswer;
    if ((isAnswer || rank >= 0) && this.#seats.size < MOST_SEATS && isSound(cards, scope, this.#self.card))
      this.#settle(this.#take(alliance, scope, held?.takenAtMs ?? nowMs), cards);
    else this.#sendResignation(splitFrom === undefined ? from : cards[0], alliance);
    return isAnswer;
  }

  resigned(from: Card, alliance: number): void {
    const seat = this.#seats.get(alliance);
    if (seat && this.convenes(seat)) this.#expel(seat, from.id);
  }

  /** One member's word is not enough, unless there is no other to ask. */
  objected(from: Card, alliance: number, accused: Card | undefined): void {
    const seat = this.#seats.get(alliance);
    if (!seat || !accused || !this.convenes(seat) || !has(seat, from.id) || !has(seat, accused.id)) return;
    const objectors = (seat.objections.get(accused.id) ?? new Set<string>()).add(from.id);
    seat.objections.set(accused.id, objectors);
    if (objectors.size >= Math.max(2, (seat.members.length - 1) / 2)) this.#expel(seat, accused.id);
  }

  /** Takes a member's present card, this edge's own too. An outside edge's changes once it has found its NAT. */
  renew(card: Card): void {
    const isStale = (member: Card): boolean => member.id === card.id && !saysTheSame(member, card);
    for (const seat of this.#seats.values()) {
      if (!seat.members.some(isStale)) continue;
      const members = seat.members.map((member) => (member.id === card.id ? card : member));
      const hasMoved = !isSound(members, seat.scope, this.#self.card);
      if (hasMoved && card === this.#self.card) this.resign(seat);
      else if (hasMoved) this.drop(card.id);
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
      if (others[0]?.id === this.#self.card.id) this.#change(seat, others);
      else this.#settle(seat, others);
      if (convener !== dropped && !this.convenes(seat))
        tell(this.#self, convener, { $case: "objection", value }, [dropped]);
    }
  }

  #expel(seat: Seat, id: string): void {
    const member = seat.members.slice(1).find((other) => other.id === id);
    if (!member) return;
    this.#change(seat, without(seat.members, id));
    this.#muster(member, seat, []);
  }

  /** A convener's change. */
  #change(seat: Seat, members: readonly Card[]): void {
    this.#settle(seat, members);
    for (const member of seat.members.slice(1)) this.#muster(member, seat, seat.members);
  }

  /** A member and its convener must be able to speak, so a succession may cost an edge behind NAT its seat. */
  #settle(seat: Seat, members: readonly Card[]): void {
    const [convener] = members;
    seat.members = members.filter((member) => member === convener || (convener && canMeet(convener, member)));
    for (const id of seat.objections.keys()) if (!has(seat, id)) seat.objections.delete(id);
    if (seat.members.length < 2 || !has(seat, this.#self.card.id)) this.#give(seat);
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

  #muster(to: Card, { alliance, scope }: Seat, members: readonly Card[]): void {
    tell(this.#self, to, { $case: "muster", value: { alliance, scope } }, members);
  }

  #sendResignation(to: Card | undefined, alliance: number): void {
    if (to && canMeet(this.#self.card, to)) tell(this.#self, to, { $case: "resignation", value: { alliance } });
  }

  #newId(): number {
    return Math.floor(this.#self.random() * IDS);
  }
}
