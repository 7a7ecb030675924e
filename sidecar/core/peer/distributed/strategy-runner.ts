import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import type { Note } from "../../../../proto/generated/halocast/v1/note.ts";
import {
  Grievance_Kind,
  type Bans,
  type Feed,
  type Grant,
  type Organisation,
  type PeerMessage,
  type Terms,
} from "../../../../proto/generated/halocast/v1/session.ts";
import { Audit } from "./audit.ts";
import { Averaging } from "./aggregation.ts";
import type { HeldBlock } from "../../../../common/model/block.ts";
import type { Emit } from "../actions.ts";
import type { Random } from "../../../../common/base/random.ts";
import { Partners, type Sampling } from "../../sampling/peer-sampler.ts";
import { streamsFor } from "../../../../common/model/slots.ts";
import { canMeet, isCard, wayTo, type Card } from "../../../../common/model/peer-record.ts";
import type { Blocks, Body, Member, Organiser, Outflow } from "../../../../topologies/contract/strategy.ts";
import type { Parentage } from "../download/parent-set.ts";
import { Shunned } from "./avoided-peers.ts";

/** The data path of the peer. Times are on the source's clock. */
export interface AutonomyHost {
  readonly emit: Emit;
  readonly random: Random;
  readonly sampling: Sampling;
  readonly parentage: Parentage;
  readonly blocks: Blocks;
  readonly outflow: Outflow;
  tell(body: PeerMessage["body"]): void;
  /** The streams that the registrar has granted to children. */
  imposedStreams(): number;
  isLeaving(): boolean;
  /** Whether this edge or the source is short of CPU. */
  isOverloaded(): boolean;
  areSlotsShort(): boolean;
  grant(grant: Grant): void;
  withdraw(grant: Grant, handover: number | undefined): void;
  /** Returns the fetch's number. */
  fetch(from: Contact, sequence: number, timeoutMs: number): number;
}

/** An edge while it organises itself: it runs the shared membership, and lends its topology the data path. */
export class Autonomy implements Member {
  readonly random: Random;
  readonly blocks: Blocks;
  readonly outflow: Outflow;
  readonly partners: Partners;
  readonly averaging = new Averaging(this, () => this.partners.acquainted);
  readonly organiser: Organiser;
  card: Card;
  terms: Terms;
  rules: Organisation;
  readonly #host: AutonomyHost;
  readonly #shunned = new Shunned();
  readonly #audit: Audit;
  readonly #pulls = new Map<number, { sequence?: number; done: (isFound: boolean, nowMs: number) => void }>();
  readonly #grants = new Map<string, Grant>();
  #nowMs = 0;

  constructor(
    host: AutonomyHost,
    terms: Terms,
    rules: Organisation & { card: Card },
    organise: (member: Member) => Organiser,
  ) {
    this.#host = host;
    this.random = host.random;
    this.blocks = host.blocks;
    this.outflow = host.outflow;
    this.terms = terms;
    this.rules = rules;
    this.card = rules.card;
    this.partners = new Partners(this, {
      sampling: host.sampling,
      isShunned: (id) => this.#shunned.has(id, this.#nowMs) || this.#shunned.isExpelled(id),
      askForMore: () => host.tell({ $case: "introductionRequest", value: {} }),
    });
    this.organiser = organise(this);
    this.#audit = new Audit({
      self: this,
      organiser: this.organiser,
      canAsk: (witness) => this.partners.isFit(witness),
      areSlotsShort: () => host.areSlotsShort(),
    });
  }

  get imposed(): readonly Feed[] {
    return this.#host.parentage.imposed;
  }

  get streams(): number {
    return Math.max(0, this.#allStreams - this.#host.imposedStreams());
  }

  get offeredStreams(): number {
    return Math.max(0, this.#allStreams - (this.rules.juryStreams ?? 0));
  }

  get areSlotsShort(): boolean {
    return this.#host.areSlotsShort();
  }

  get isOverloaded(): boolean {
    return this.#host.isOverloaded();
  }

  get #allStreams(): number {
    if (this.#host.isLeaving()) return 0;
    const { uploadBps, bitrateBps } = this.terms;
    return streamsFor(Math.min(uploadBps, this.card.traits.uploadBps), bitrateBps) * this.rules.offeredShare;
  }

  /** The card stays the same object for as long as it says the same. */
  renew(terms: Terms, rules: Organisation & { card: Card }): void {
    const gistOf = ({ zone, traits }: Card): string => JSON.stringify([zone, traits]);
    this.terms = terms;
    this.rules = rules;
    if (gistOf(rules.card) !== gistOf(this.card)) this.card = rules.card;
  }

  say(to: Card, body: Body, cards: readonly Card[] = []): void {
    const note = { body, cards: cards as Card[] };
    this.#host.emit({ type: "note", from: this.card, to: wayTo(this.card, to), note });
  }

  follow(stripe: number, parent: Card | undefined, handover?: number): void {
    this.#host.parentage.follow(this.rules.stripes, stripe, parent && wayTo(this.card, parent), handover);
  }

  grant(child: Card, stripe: number): void {
    const grant = { child: wayTo(this.card, child), stripes: this.rules.stripes, stripe, urgent: false, turn: 0 };
    this.#grants.set(`${stripe} ${child.key}`, grant);
    this.#host.grant(grant);
  }

  withdraw(child: Card, stripe: number, handover?: number): void {
    const grant = this.#grants.get(`${stripe} ${child.key}`);
    this.#grants.delete(`${stripe} ${child.key}`);
    if (grant) this.#host.withdraw(grant, handover);
  }

  pull(from: Card, sequence: number, timeoutMs: number, done: (isFound: boolean, nowMs: number) => void): void {
    this.#pulls.set(this.#host.fetch(wayTo(this.card, from), sequence, timeoutMs), { sequence, done });
  }

  /** Its sequence is not kept, so `isPulling` passes over it. */
  pullEarly(from: Card, sequence: number, timeoutMs: number, done: (isFound: boolean, nowMs: number) => void): void {
    this.#pulls.set(this.#host.fetch(wayTo(this.card, from), sequence, timeoutMs), { done });
  }

  isPulling(sequence: number): boolean {
    for (const pull of this.#pulls.values()) if (pull.sequence === sequence) return true;
    return false;
  }

  want(stripes: readonly number[]): void {
    this.#host.parentage.want(stripes);
  }

  /** Avoids an edge that has failed to deliver. During an overload every parent seems to, and none is at fault. */
  shun(id: string, nowMs: number): void {
    if (this.isOverloaded) return;
    if (!this.#shunned.has(id, nowMs))
      this.#host.tell({ $case: "grievance", value: { parent: id, kind: Grievance_Kind.WITHHELD, sequence: 0 } });
    this.#shunned.add(id, false, nowMs);
    this.lost(id, nowMs);
  }

  /** Shuns an edge for what cannot have been an accident. */
  banish(id: string, nowMs: number): void {
    this.#shunned.add(id, true, nowMs);
    this.lost(id, nowMs);
  }

  /** An expelled edge may stay as a child, but its card is worth nothing. */
  ban(bans: Bans, nowMs: number): void {
    const { barred, expelled, readmitted } = this.#shunned.follow(bans, this.card.id, nowMs);
    const parents = new Set(this.organiser.parents.map(({ id }) => id));
    for (const id of [...barred, ...expelled.filter((one) => parents.has(one))]) this.lost(id, nowMs);
    for (const id of expelled) this.partners.forget(id);
    for (const id of [...expelled, ...readmitted]) this.organiser.audited(id, this.#shunned.isExpelled(id));
  }

  /** Whom to ask for a block that is overdue. */
  menders(): Contact[] {
    return this.organiser.menders().map((card) => wayTo(this.card, card));
  }

  /** The shell has checked that the cards are vouched for, and that `from` is the sender's. */
  hear(from: Contact, { body, cards }: Note, nowMs: number): void {
    if (!body || !isCard(from) || !cards.every(isCard) || !canMeet(this.card, from)) return;
    if (this.#shunned.has(from.id, nowMs)) return;
    if (body.$case === "sampling") this.partners.hear({ from, body: body.value, cards });
    else if (body.$case === "audit") this.#audit.hear({ from, body: body.value, cards }, nowMs);
    else if (body.$case === "averages") this.averaging.hear({ from, body: body.value, cards }, nowMs);
    else this.organiser.hear({ from, body, cards }, nowMs);
  }

  got(held: HeldBlock, from: Contact, isPushed: boolean): void {
    this.#audit.got(from.id);
    this.organiser.got(held, from, isPushed);
  }

  answered(fetch: number, isFound: boolean, nowMs: number): void {
    const pull = this.#pulls.get(fetch);
    this.#pulls.delete(fetch);
    pull?.done(isFound, nowMs);
  }

  lost(id: string, nowMs: number): void {
    this.partners.forget(id);
    this.organiser.lost(id, nowMs);
  }

  /** Returns when to call again. */
  advance(nowMs: number): number {
    this.#nowMs = nowMs;
    return Math.min(
      this.partners.advance(nowMs),
      this.averaging.advance(nowMs),
      this.organiser.advance(nowMs),
      this.#audit.advance(nowMs),
      this.#host.parentage.advance(nowMs),
    );
  }

  /** Its children are served until they have other parents. */
  close(): void {
    this.organiser.close?.(this.#nowMs);
    for (const grant of this.#grants.values()) this.#host.withdraw(grant, Infinity);
    this.#host.parentage.disown();
  }
}
