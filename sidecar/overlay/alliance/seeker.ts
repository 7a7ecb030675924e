import type { SeatRequest } from "../../../proto/generated/halocast/v1/alliance.ts";
import { setUpMsOf } from "../nat/links.ts";
import { isNear, wayTo, type Card } from "../organising/card.ts";
import type { Member } from "../organising/organiser.ts";
import { pick } from "../random.ts";
import { MOST_REFERRALS } from "./applications.ts";
import { tell } from "./notes.ts";

/** Enough for a handshake and an answer across the world. */
const TIMEOUT_MS = 1500;
/** An edge that has been asked is left alone for this long. */
const RESPITE_MS = 5000;

/** The kind of alliance that an edge looks for. */
export interface Need extends Omit<SeatRequest, "referrals"> {
  /** Whom it applies to first: its own stratum, those with the most upload, or anybody. */
  readonly among: "peers" | "strongest" | "all";
}

interface Search {
  readonly request: SeatRequest;
  readonly asked: Card;
  readonly untilMs: number;
}

/** Looks for seats: for one in the zone and one across zones at a time, so that two answers seldom name the same allies. */
export class Seeker {
  readonly #member: Member;
  readonly #isAlly: (id: string) => boolean;
  /** By whether it is for an open alliance. */
  readonly #searches = new Map<boolean, Search>();
  readonly #askedAtMs = new Map<string, number>();

  constructor(member: Member, isAlly: (id: string) => boolean) {
    this.#member = member;
    this.#isAlly = isAlly;
  }

  get pending(): number {
    return this.#searches.size;
  }

  expects(from: Card, isOpen: boolean): boolean {
    return this.#searches.get(isOpen)?.asked.id === from.id;
  }

  /** Returns false if it knows of nobody to ask. */
  seek({ among, ...need }: Need, nowMs: number): boolean {
    if (this.#searches.has(need.isOpen)) return true;
    const candidate = this.#candidate({ among, ...need });
    if (candidate) this.#ask(candidate, { ...need, referrals: 0 }, nowMs);
    return candidate !== undefined;
  }

  admitted(isOpen: boolean): void {
    this.#searches.delete(isOpen);
  }

  /** Ends the searches that wait for this edge, or takes them on to the one that it has named. */
  answered(id: string, next: Card | undefined, nowMs: number): void {
    for (const [isOpen, { asked, request }] of [...this.#searches]) {
      if (asked.id !== id) continue;
      this.#searches.delete(isOpen);
      if (next && request.referrals < MOST_REFERRALS && this.#member.partners.isFit(next) && !this.#isAlly(next.id))
        this.#ask(next, { ...request, referrals: request.referrals + 1 }, nowMs);
    }
  }

  expire(nowMs: number): void {
    for (const [isOpen, { untilMs }] of this.#searches) if (nowMs >= untilMs) this.#searches.delete(isOpen);
    for (const [id, atMs] of this.#askedAtMs) if (nowMs - atMs >= RESPITE_MS) this.#askedAtMs.delete(id);
  }

  #ask(asked: Card, request: SeatRequest, nowMs: number): void {
    const untilMs = nowMs + TIMEOUT_MS + setUpMsOf(wayTo(this.#member.card, asked));
    this.#searches.set(request.isOpen, { request, asked, untilMs });
    this.#askedAtMs.set(asked.id, nowMs);
    tell(this.#member, asked, { $case: "request", value: request });
  }

  #candidate({ isOpen, among }: Need): Card | undefined {
    const { partners, card: own, random } = this.#member;
    const isFree = (card: Card): boolean =>
      isNear(own, card) !== isOpen && !this.#isAlly(card.id) && !this.#askedAtMs.has(card.id);
    const unbiased = (isOpen ? partners.sampled : partners.near).filter(isFree);
    const all = [...unbiased, ...[...partners.similar, ...partners.fingers].filter(isFree)];
    if (among === "all") return pick(unbiased, random) ?? pick(all, random);
    const distanceOf = ({ traits: { uploadBps } }: Card): number =>
      among === "strongest" ? -uploadBps : Math.abs(uploadBps - own.traits.uploadBps);
    const least = Math.min(...all.map(distanceOf));
    return pick(
      all.filter((card) => distanceOf(card) === least),
      random,
    );
  }
}
