import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import type { PullNote } from "../../../proto/generated/halocast/v1/pull.ts";
import { carries, type HeldBlock } from "../block.ts";
import { isNear, type Card } from "../card.ts";
import type { Letter, Member } from "../organising/organiser.ts";
import { hasStore } from "../terms.ts";
import { Advertiser } from "./advertiser.ts";
import { isSound } from "./buffer-map.ts";
import { CloudShare } from "./cloud-share.ts";
import { Imports } from "./imports.ts";
import { IntakeMeter, type Intake } from "./intake.ts";
import { paceOf, type Pace } from "./pace.ts";
import { Scheduler } from "./scheduler.ts";
import { Supplier } from "./supplier.ts";

/** The intake is reviewed once in half the latency, within these bounds. */
const REVIEW_MS = { least: 1500, most: 4000 };

/** A large swarm waits on its roots, which therefore announce each block. An edge with fewer suppliers is in a small one. */
const FEW_SUPPLIERS = 8;

/** What a topology may judge a supplier by. */
export type Standing = Readonly<Pick<Supplier, "delivered" | "heardAtMs" | "loadMs">>;

/**
 * An edge's trade in blocks by pull. Its topology says whom it takes from and whom it serves. It sends and reads buffer
 * maps, pulls, shuns a supplier that does not send what it advertises, and asks the cloud for what stays short.
 */
export class Exchange {
  readonly #member: Member;
  readonly #advertiser: Advertiser;
  readonly #imports = new Imports();
  readonly #scheduler: Scheduler;
  readonly #meter: IntakeMeter;
  readonly #share: CloudShare;
  #suppliers = new Map<string, Supplier>();
  #pace: Pace;
  #intake: Intake = { shortfall: 0, lost: 0, urgent: 0, idle: 0 };
  #hasNews = false;
  #passedAtMs = -Infinity;
  #reviewAtMs = -Infinity;

  /** A topology that knows which edge is to bring a block into the zone gives its own `ranks`. */
  constructor(member: Member, ranks?: Pick<Imports, "rankOf">) {
    this.#member = member;
    this.#pace = paceOf(member.terms.latencyMs);
    this.#advertiser = new Advertiser(member);
    this.#meter = new IntakeMeter(member.blocks);
    this.#share = new CloudShare(member);
    this.#scheduler = new Scheduler(member, ranks ?? this.#imports, (supplier, nowMs) => {
      const { id } = supplier.card;
      this.#hasNews = true;
      if (supplier.isFalse && this.#suppliers.get(id) === supplier) member.shun(id, nowMs);
    });
  }

  /** In the last period. */
  get intake(): Intake {
    return this.#intake;
  }

  /** The stripes that it asks of the cloud. */
  get wanted(): readonly number[] {
    return this.#share.stripes;
  }

  standingOf(id: string): Standing | undefined {
    return this.#suppliers.get(id);
  }

  /** Replaces the edges that it pulls from. */
  takeFrom(cards: readonly Card[], nowMs: number): void {
    this.#suppliers = new Map(cards.map((card) => [card.id, this.#supplierFor(card, nowMs)]));
    this.#reckonImports();
  }

  /** Replaces the edges that get its maps. */
  serve(cards: readonly Card[]): void {
    this.#advertiser.serve(cards);
  }

  hear({ from, body }: Letter<PullNote>, nowMs: number): void {
    const supplier = this.#suppliers.get(from.id);
    if (!supplier || !isSound(body)) return;
    supplier.hear(body, nowMs);
    this.#meter.addLoad(body.loadMs);
    this.#hasNews = true;
  }

  got({ block, heldAtMs }: HeldBlock, from: Contact, isPushed: boolean): void {
    this.#advertiser.arrived();
    if (
      isPushed &&
      this.#suppliers.size >= FEW_SUPPLIERS &&
      this.#member.imposed.some((feed) => feed.urgent && carries(feed, block.sequence))
    )
      this.#advertiser.announce(undefined, heldAtMs);
    if (isPushed) this.#meter.add("early");
    else if (from.role !== "edge") this.#meter.add("lastChance");
    else this.#meter.add(heldAtMs - block.timestampMs < this.#pace.urgentMs ? "early" : "urgent");
  }

  /** Sends these children a map at once. */
  announce(ids: ReadonlySet<string>, nowMs: number): void {
    this.#advertiser.announce(ids, nowMs);
  }

  /** Returns when to call again. */
  advance(nowMs: number): number {
    this.#meter.noteLosses();
    if (nowMs >= this.#reviewAtMs) this.#review(nowMs);
    const pace = this.#pace;
    if (this.#hasNews && nowMs >= this.#passedAtMs + pace.passMs) {
      this.#hasNews = false;
      this.#passedAtMs = nowMs;
      this.#scheduler.pass([...this.#suppliers.values()], pace, this.#untilMs, nowMs);
    }
    // Some other event nearly always comes first, and saves a timer.
    const passAtMs = this.#hasNews ? this.#passedAtMs + 3 * pace.passMs : Infinity;
    return Math.min(passAtMs, this.#reviewAtMs, this.#advertiser.advance(pace, nowMs));
  }

  /** Where the last chance cannot be relied on, pulling goes on beside it. */
  get #untilMs(): number {
    const { terms } = this.#member;
    const isCovered = this.#intake.lost === 0 && hasStore(terms);
    return isCovered ? this.#pace.usableMs - this.#pace.queueMs / 2 : terms.latencyMs - this.#pace.queueMs / 2;
  }

  #review(nowMs: number): void {
    const { terms, random } = this.#member;
    const periodMs = Math.min(REVIEW_MS.most, Math.max(REVIEW_MS.least, terms.latencyMs / 2));
    this.#reviewAtMs = nowMs + periodMs * (0.75 + random() / 2);
    this.#pace = paceOf(terms.latencyMs);
    this.#reckonImports();
    const intake = this.#meter.take();
    if (intake) this.#share.review((this.#intake = intake));
  }

  #supplierFor(card: Card, nowMs: number): Supplier {
    const supplier = this.#suppliers.get(card.id) ?? new Supplier(card, nowMs);
    supplier.card = card;
    supplier.isNear = isNear(this.#member.card, card);
    return supplier;
  }

  /** What others bring into the zone is of no use to an edge that has no supplier there. */
  #reckonImports(): void {
    const { card, partners } = this.#member;
    const near = [...this.#suppliers.values()].filter(({ isNear }) => isNear).map(({ card }) => card);
    const mates = near.length > 0 ? [...near, ...partners.near] : [];
    this.#imports.reckon(card, [...new Map(mates.map((mate) => [mate.id, mate])).values()]);
  }
}
