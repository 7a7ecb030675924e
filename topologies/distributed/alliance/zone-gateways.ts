import type { GatewayClaims } from "../../../proto/generated/halocast/v1/alliance.ts";
import { isNear, type PeerRecord } from "../../../common/model/peer-record.ts";
import type { Received, Messenger } from "../../contract/strategy.ts";
import { seededRandom } from "../../../common/base/random.ts";
import { tell } from "./messages.ts";
import { STRIPE_CLASSES } from "./scope.ts";

/** An envoy stands anew in each term, and the word has the grace to get round. */
const PERIOD = { lengthMs: 3000, graceMs: 1500 };
/** News is gathered for this long before it is passed on. */
const BATCH_MS = 150;

interface Claim {
  gateway: PeerRecord;
  period: number;
}

/**
 * Elects, for each portfolio, the one edge of a zone that fetches it from other zones. The best claim floods the zone's
 * alliances. So a part of a zone that is cut off from the rest elects envoys of its own, and an edge that is alone is
 * the envoy for everything.
 */
export class ZoneGateways {
  readonly #context: Messenger;
  readonly #claims: Claim[];
  /** By the id of each ally in the zone: by portfolio, the serial of the last envoy whose card it is known to have. */
  #neighbours = new Map<string, { record: PeerRecord; known: number[] }>();
  /** The portfolios of which there is news. */
  readonly #changed = new Set<number>();
  #tellAtMs = Infinity;
  #reviewAtMs = -Infinity;

  constructor(context: Messenger) {
    this.#context = context;
    this.#claims = Array.from({ length: STRIPE_CLASSES }, () => ({ gateway: context.record, period: 0 }));
  }

  /** This edge's portfolios. */
  get own(): number[] {
    return this.#claims.flatMap((_, stripeClass) => (this.isOwn(stripeClass) ? [stripeClass] : []));
  }

  isOwn(sequence: number): boolean {
    return this.gatewayFor(sequence).id === this.#context.record.id;
  }

  gatewayFor(sequence: number): PeerRecord {
    return this.#claims[sequence % STRIPE_CLASSES]?.gateway ?? this.#context.record;
  }

  /** Takes all of the edge's allies. */
  setNeighbours(neighbours: Iterable<PeerRecord>, nowMs: number): void {
    const near = [...neighbours].filter((record) => isNear(this.#context.record, record));
    this.#neighbours = new Map(
      near.map((record) => [record.id, this.#neighbours.get(record.id) ?? { record, known: [] }]),
    );
    this.#tellSoon(nowMs);
  }

  onClaims({ from, body, records }: Received<GatewayClaims>, nowMs: number): void {
    const neighbour = this.#neighbours.get(from.id);
    for (const { stripeClass, serial, period } of body.claims.slice(0, STRIPE_CLASSES)) {
      const held = this.#claims[stripeClass];
      if (!neighbour || !held || nowMs >= endOf(period) || period > periodAt(nowMs + PERIOD.graceMs)) continue;
      const gateway = [...records, held.gateway].find(({ attributes }) => attributes.serial === serial);
      const isSame = serial === held.gateway.attributes.serial;
      const isBetter =
        gateway && (isSame ? period > held.period : hashOf(gateway, stripeClass) < hashOf(held.gateway, stripeClass));
      if (isBetter && gateway.id !== this.#context.record.id && isNear(this.#context.record, gateway))
        this.#elect(stripeClass, gateway, period, nowMs);
      neighbour.known[stripeClass] = serial;
      if (serial !== held.gateway.attributes.serial) this.#tellSoon(nowMs);
    }
  }

  /** Returns when to call again. */
  advance(nowMs: number): number {
    if (nowMs >= this.#reviewAtMs) this.#review(nowMs);
    if (nowMs >= this.#tellAtMs) this.#tell();
    return Math.min(this.#reviewAtMs, this.#tellAtMs);
  }

  #review(nowMs: number): void {
    const { record } = this.#context;
    const period = periodAt(nowMs);
    this.#claims.forEach((held, stripeClass) => {
      const isDue = this.isOwn(stripeClass)
        ? held.period < period
        : nowMs >= endOf(held.period) || hashOf(record, stripeClass) < hashOf(held.gateway, stripeClass);
      if (isDue) this.#elect(stripeClass, record, period, nowMs);
    });
    this.#reviewAtMs = nowMs < endOf(period - 1) ? endOf(period - 1) : (period + 1) * PERIOD.lengthMs;
  }

  #elect(stripeClass: number, gateway: PeerRecord, period: number, nowMs: number): void {
    Object.assign(this.#claims[stripeClass] as Claim, { gateway, period });
    this.#changed.add(stripeClass);
    this.#tellSoon(nowMs);
  }

  #tellSoon(nowMs: number): void {
    if (this.#neighbours.size > 0) this.#tellAtMs = Math.min(this.#tellAtMs, nowMs + BATCH_MS);
  }

  #tell(): void {
    const all = this.#claims.map(({ gateway, period }, stripeClass) => ({
      stripeClass,
      serial: gateway.attributes.serial,
      period,
    }));
    for (const { record, known } of this.#neighbours.values()) {
      const unknown = all.filter(({ stripeClass, serial }) => known[stripeClass] !== serial);
      const claims = all.filter((claim) => this.#changed.has(claim.stripeClass) || unknown.includes(claim));
      const records = new Set(unknown.map(({ stripeClass }) => this.gatewayFor(stripeClass)));
      if (claims.length > 0) tell(this.#context, record, { $case: "gatewayClaims", value: { claims } }, [...records]);
      for (const { stripeClass, serial } of unknown) known[stripeClass] = serial;
    }
    this.#changed.clear();
    this.#tellAtMs = Infinity;
  }
}

function periodAt(nowMs: number): number {
  return Math.floor(nowMs / PERIOD.lengthMs);
}

function endOf(period: number): number {
  return (period + 1) * PERIOD.lengthMs + PERIOD.graceMs;
}

/**
 * The lowest wins: rendezvous hashing (Thaler and Ravishankar), weighted by the square of the upload. It follows from
 * the card, so no edge can choose it, and one edge's coming or going moves no other's portfolio.
 */
function hashOf({ attributes: { serial, uploadBps } }: PeerRecord, stripeClass: number): number {
  return -Math.log(1 - seededRandom(serial * STRIPE_CLASSES + stripeClass)()) / (1 + uploadBps) ** 2;
}
