import type { Mandates } from "../../../proto/generated/halocast/v1/alliance.ts";
import { isNear, type PeerRecord } from "../../../common/model/peer-record.ts";
import type { Received, Messenger } from "../../contract/strategy.ts";
import { seededRandom } from "../../../common/base/random.ts";
import { tell } from "./messages.ts";
import { PORTFOLIOS } from "./scope.ts";

/** An envoy stands anew in each term, and the word has the grace to get round. */
const TERM = { lengthMs: 3000, graceMs: 1500 };
/** News is gathered for this long before it is passed on. */
const GATHERING_MS = 150;

interface Post {
  envoy: PeerRecord;
  term: number;
}

/**
 * Elects, for each portfolio, the one edge of a zone that fetches it from other zones. The best claim floods the zone's
 * alliances. So a part of a zone that is cut off from the rest elects envoys of its own, and an edge that is alone is
 * the envoy for everything.
 */
export class Envoys {
  readonly #self: Messenger;
  readonly #posts: Post[];
  /** By the id of each ally in the zone: by portfolio, the serial of the last envoy whose card it is known to have. */
  #allies = new Map<string, { record: PeerRecord; known: number[] }>();
  /** The portfolios of which there is news. */
  readonly #news = new Set<number>();
  #tellAtMs = Infinity;
  #reviewAtMs = -Infinity;

  constructor(self: Messenger) {
    this.#self = self;
    this.#posts = Array.from({ length: PORTFOLIOS }, () => ({ envoy: self.record, term: 0 }));
  }

  /** This edge's portfolios. */
  get own(): number[] {
    return this.#posts.flatMap((_, portfolio) => (this.isOwn(portfolio) ? [portfolio] : []));
  }

  isOwn(sequence: number): boolean {
    return this.envoyFor(sequence).id === this.#self.record.id;
  }

  envoyFor(sequence: number): PeerRecord {
    return this.#posts[sequence % PORTFOLIOS]?.envoy ?? this.#self.record;
  }

  /** Takes all of the edge's allies. */
  meet(allies: Iterable<PeerRecord>, nowMs: number): void {
    const near = [...allies].filter((record) => isNear(this.#self.record, record));
    this.#allies = new Map(near.map((record) => [record.id, this.#allies.get(record.id) ?? { record, known: [] }]));
    this.#tellSoon(nowMs);
  }

  hear({ from, body, records }: Received<Mandates>, nowMs: number): void {
    const ally = this.#allies.get(from.id);
    for (const { portfolio, serial, term } of body.mandates.slice(0, PORTFOLIOS)) {
      const post = this.#posts[portfolio];
      if (!ally || !post || nowMs >= endOf(term) || term > termAt(nowMs + TERM.graceMs)) continue;
      const envoy = [...records, post.envoy].find(({ attributes }) => attributes.serial === serial);
      const isSame = serial === post.envoy.attributes.serial;
      const isBetter =
        envoy && (isSame ? term > post.term : ticketOf(envoy, portfolio) < ticketOf(post.envoy, portfolio));
      if (isBetter && envoy.id !== this.#self.record.id && isNear(this.#self.record, envoy))
        this.#appoint(portfolio, envoy, term, nowMs);
      ally.known[portfolio] = serial;
      if (serial !== post.envoy.attributes.serial) this.#tellSoon(nowMs);
    }
  }

  /** Returns when to call again. */
  advance(nowMs: number): number {
    if (nowMs >= this.#reviewAtMs) this.#review(nowMs);
    if (nowMs >= this.#tellAtMs) this.#tell();
    return Math.min(this.#reviewAtMs, this.#tellAtMs);
  }

  #review(nowMs: number): void {
    const { record } = this.#self;
    const term = termAt(nowMs);
    this.#posts.forEach((post, portfolio) => {
      const isDue = this.isOwn(portfolio)
        ? post.term < term
        : nowMs >= endOf(post.term) || ticketOf(record, portfolio) < ticketOf(post.envoy, portfolio);
      if (isDue) this.#appoint(portfolio, record, term, nowMs);
    });
    this.#reviewAtMs = nowMs < endOf(term - 1) ? endOf(term - 1) : (term + 1) * TERM.lengthMs;
  }

  #appoint(portfolio: number, envoy: PeerRecord, term: number, nowMs: number): void {
    Object.assign(this.#posts[portfolio] as Post, { envoy, term });
    this.#news.add(portfolio);
    this.#tellSoon(nowMs);
  }

  #tellSoon(nowMs: number): void {
    if (this.#allies.size > 0) this.#tellAtMs = Math.min(this.#tellAtMs, nowMs + GATHERING_MS);
  }

  #tell(): void {
    const all = this.#posts.map(({ envoy, term }, portfolio) => ({ portfolio, serial: envoy.attributes.serial, term }));
    for (const { record, known } of this.#allies.values()) {
      const unknown = all.filter(({ portfolio, serial }) => known[portfolio] !== serial);
      const mandates = all.filter((mandate) => this.#news.has(mandate.portfolio) || unknown.includes(mandate));
      const records = new Set(unknown.map(({ portfolio }) => this.envoyFor(portfolio)));
      if (mandates.length > 0) tell(this.#self, record, { $case: "mandates", value: { mandates } }, [...records]);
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
function ticketOf({ attributes: { serial, uploadBps } }: PeerRecord, portfolio: number): number {
  return -Math.log(1 - seededRandom(serial * PORTFOLIOS + portfolio)()) / (1 + uploadBps) ** 2;
}
