import type { Mandates } from "../../../proto/generated/halocast/v1/alliance.ts";
import { isNear, type Card } from "../../../common/model/peer-record.ts";
import type { Letter, Speaker } from "../../contract/strategy.ts";
import { seededRandom } from "../../../common/base/random.ts";
import { tell } from "./messages.ts";
import { PORTFOLIOS } from "./scope.ts";

/** An envoy stands anew in each term, and the word has the grace to get round. */
const TERM = { lengthMs: 3000, graceMs: 1500 };
/** News is gathered for this long before it is passed on. */
const GATHERING_MS = 150;

interface Post {
  envoy: Card;
  term: number;
}

/**
 * Elects, for each portfolio, the one edge of a zone that fetches it from other zones. The best claim floods the zone's
 * alliances. So a part of a zone that is cut off from the rest elects envoys of its own, and an edge that is alone is
 * the envoy for everything.
 */
export class Envoys {
  readonly #self: Speaker;
  readonly #posts: Post[];
  /** By the id of each ally in the zone: by portfolio, the serial of the last envoy whose card it is known to have. */
  #allies = new Map<string, { card: Card; known: number[] }>();
  /** The portfolios of which there is news. */
  readonly #news = new Set<number>();
  #tellAtMs = Infinity;
  #reviewAtMs = -Infinity;

  constructor(self: Speaker) {
    this.#self = self;
    this.#posts = Array.from({ length: PORTFOLIOS }, () => ({ envoy: self.card, term: 0 }));
  }

  /** This edge's portfolios. */
  get own(): number[] {
    return this.#posts.flatMap((_, portfolio) => (this.isOwn(portfolio) ? [portfolio] : []));
  }

  isOwn(sequence: number): boolean {
    return this.envoyFor(sequence).id === this.#self.card.id;
  }

  envoyFor(sequence: number): Card {
    return this.#posts[sequence % PORTFOLIOS]?.envoy ?? this.#self.card;
  }

  /** Takes all of the edge's allies. */
  meet(allies: Iterable<Card>, nowMs: number): void {
    const near = [...allies].filter((card) => isNear(this.#self.card, card));
    this.#allies = new Map(near.map((card) => [card.id, this.#allies.get(card.id) ?? { card, known: [] }]));
    this.#tellSoon(nowMs);
  }

  hear({ from, body, cards }: Letter<Mandates>, nowMs: number): void {
    const ally = this.#allies.get(from.id);
    for (const { portfolio, serial, term } of body.mandates.slice(0, PORTFOLIOS)) {
      const post = this.#posts[portfolio];
      if (!ally || !post || nowMs >= endOf(term) || term > termAt(nowMs + TERM.graceMs)) continue;
      const envoy = [...cards, post.envoy].find(({ traits }) => traits.serial === serial);
      const isSame = serial === post.envoy.traits.serial;
      const isBetter =
        envoy && (isSame ? term > post.term : ticketOf(envoy, portfolio) < ticketOf(post.envoy, portfolio));
      if (isBetter && envoy.id !== this.#self.card.id && isNear(this.#self.card, envoy))
        this.#appoint(portfolio, envoy, term, nowMs);
      ally.known[portfolio] = serial;
      if (serial !== post.envoy.traits.serial) this.#tellSoon(nowMs);
    }
  }

  /** Returns when to call again. */
  advance(nowMs: number): number {
    if (nowMs >= this.#reviewAtMs) this.#review(nowMs);
    if (nowMs >= this.#tellAtMs) this.#tell();
    return Math.min(this.#reviewAtMs, this.#tellAtMs);
  }

  #review(nowMs: number): void {
    const { card } = this.#self;
    const term = termAt(nowMs);
    this.#posts.forEach((post, portfolio) => {
      const isDue = this.isOwn(portfolio)
        ? post.term < term
        : nowMs >= endOf(post.term) || ticketOf(card, portfolio) < ticketOf(post.envoy, portfolio);
      if (isDue) this.#appoint(portfolio, card, term, nowMs);
    });
    this.#reviewAtMs = nowMs < endOf(term - 1) ? endOf(term - 1) : (term + 1) * TERM.lengthMs;
  }

  #appoint(portfolio: number, envoy: Card, term: number, nowMs: number): void {
    Object.assign(this.#posts[portfolio] as Post, { envoy, term });
    this.#news.add(portfolio);
    this.#tellSoon(nowMs);
  }

  #tellSoon(nowMs: number): void {
    if (this.#allies.size > 0) this.#tellAtMs = Math.min(this.#tellAtMs, nowMs + GATHERING_MS);
  }

  #tell(): void {
    const all = this.#posts.map(({ envoy, term }, portfolio) => ({ portfolio, serial: envoy.traits.serial, term }));
    for (const { card, known } of this.#allies.values()) {
      const unknown = all.filter(({ portfolio, serial }) => known[portfolio] !== serial);
      const mandates = all.filter((mandate) => this.#news.has(mandate.portfolio) || unknown.includes(mandate));
      const cards = new Set(unknown.map(({ portfolio }) => this.envoyFor(portfolio)));
      if (mandates.length > 0) tell(this.#self, card, { $case: "mandates", value: { mandates } }, [...cards]);
      for (const { portfolio, serial } of unknown) known[portfolio] = serial;
    }
    this.#news.clear();
    this.#tellAtMs = Infinity;
  }
}

function termAt(nowMs: number): number {
  return Math.floor(nowMs / TERM.lengthMs);
}

function endOf(term: number): number {
  return (term + 1) * TERM.lengthMs + TERM.graceMs;
}

/**
 * The lowest wins: rendezvous hashing (Thaler and Ravishankar), weighted by the square of the upload. It follows from
 * the card, so no edge can choose it, and one edge's coming or going moves no other's portfolio.
 */
function ticketOf({ traits: { serial, uploadBps } }: Card, portfolio: number): number {
  return -Math.log(1 - seededRandom(serial * PORTFOLIOS + portfolio)()) / (1 + uploadBps) ** 2;
}
