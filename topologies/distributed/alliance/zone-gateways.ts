import type { GatewayClaims } from "../../../proto/generated/halocast/v1/alliance.ts";
import { isNear, type PeerRecord } from "../../../common/model/peer-record.ts";
import type { Received, Messenger } from "../../contract/strategy.ts";
import { seededRandom } from "../../../common/base/random.ts";
import { senderFor } from "../shared/messages.ts";
import { STRIPE_CLASSES } from "./membership.ts";

const send = senderFor("alliance");

/** A gateway renews its claim in each period. The old claim lasts for the grace, while the renewal spreads. */
const PERIOD = { lengthMs: 3000, graceMs: 1500 };
/** Changes are batched for this long before they are passed on. */
const BATCH_MS = 150;

interface Claim {
  gateway: PeerRecord;
  period: number;
}

/**
 * Elects, for each stripe class, the gateway: the one edge of a zone that fetches that class from other zones. The best
 * claim floods the zone's alliances. A part of a zone that is cut off therefore elects gateways of its own, and an edge
 * that is alone is the gateway for every class.
 */
export class ZoneGateways {
  readonly #context: Messenger;
  /** The best known claim for each stripe class. Invariant: each class has one, which is this edge's own by default. */
  readonly #claims: Claim[];
  /** The neighbours in the zone. By stripe class, `known` is the serial of the last gateway that each knows of. */
  #neighbours = new Map<string, { record: PeerRecord; known: number[] }>();
  /** The stripe classes whose claim has changed since the neighbours were last told. */
  readonly #changed = new Set<number>();
  #tellAtMs = Infinity;
  #reviewAtMs = -Infinity;

  constructor(context: Messenger) {
    this.#context = context;
    this.#claims = Array.from({ length: STRIPE_CLASSES }, () => ({ gateway: context.record, period: 0 }));
  }

  /** The stripe classes for which this edge is the gateway. */
  get own(): number[] {
    return this.#claims.flatMap((_, stripeClass) => (this.isOwn(stripeClass) ? [stripeClass] : []));
  }

  isOwn(sequence: number): boolean {
    return this.gatewayFor(sequence).id === this.#context.record.id;
  }

  gatewayFor(sequence: number): PeerRecord {
    return this.#claims[sequence % STRIPE_CLASSES]?.gateway ?? this.#context.record;
  }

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

  /** Renews this edge's claims, and claims each class whose gateway has lapsed or is worse. */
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
    const all = this.#claims.map(({ gateway, period }, stripeClass) => {
      return { stripeClass, serial: gateway.attributes.serial, period };
    });
    for (const { record, known } of this.#neighbours.values()) {
      const unknown = all.filter(({ stripeClass, serial }) => known[stripeClass] !== serial);
      const claims = all.filter((claim) => this.#changed.has(claim.stripeClass) || unknown.includes(claim));
      const records = new Set(unknown.map(({ stripeClass }) => this.gatewayFor(stripeClass)));
      if (claims.length > 0) send(this.#context, record, { $case: "gatewayClaims", value: { claims } }, [...records]);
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
 * An edge's rendezvous hash for a class (Thaler and Ravishankar), weighted by the square of its upload. The lowest
 * wins. It follows from the signed record, so no edge can choose it, and an edge that comes or goes moves no other's
 * class.
 */
function hashOf({ attributes: { serial, uploadBps } }: PeerRecord, stripeClass: number): number {
  return -Math.log(1 - seededRandom(serial * STRIPE_CLASSES + stripeClass)()) / (1 + uploadBps) ** 2;
}
