import { Averaging } from "../../sidecar/core/peer/distributed/aggregation.ts";
import { Poll } from "../../sidecar/core/registrar/tuning/aggregation-seeder.ts";
import { sampleOf, seededRandom } from "../../common/base/random.ts";
import { PeerLists } from "../../sidecar/core/registrar/discovery/tracker.ts";
import { Partners } from "../../sidecar/core/sampling/peer-sampler.ts";
import { VirtualClock } from "../world/clock.ts";

export const TERMS = { bitrateBps: 512_000, latencyMs: 15_000 };
const DELAY_MS = { least: 10, most: 90 };

/**
 * Edges that have no stream, and only run the sidecar's own membership and averaging. A crash is silent: a note to a
 * dead edge is never answered, and its sender is told nothing.
 */
export class PartnerSwarm {
  clock = new VirtualClock();
  /** The living, by id. */
  edges = new Map();
  poll = new Poll();
  /** Whether the registrar answers requests for introductions. */
  hasRegistrar = true;
  counts = { exchanges: 0, cards: 0, introductions: 0 };
  #lists = new PeerLists();
  #sampling;
  #serial = 0;

  constructor(seed, sampling = "Gradient") {
    this.random = seededRandom(seed);
    this.#sampling = sampling;
  }

  get all() {
    return [...this.edges.values()];
  }

  /** What the operator would be told. */
  get summary() {
    return this.poll.summary(this.edges.size, this.clock.nowMs);
  }

  /** They join within a second. `traitsOf` takes each one's index. */
  populate(count, traitsOf = () => ({})) {
    for (let index = 0; index < count; index++)
      this.clock.after(1000 * this.random(), () => this.join(traitsOf(index)));
    return this;
  }

  /** Without an upload, it has one of the ten in Payberah 3.4.1. An outside edge is alone on its LAN. */
  join({ nat = "cluster", zone = "", uploadBps = 128_000 * Math.ceil(10 * this.random()), lastChanceMs = 3000 } = {}) {
    const id = `edge-${++this.#serial}`;
    const lan = nat === "cluster" ? "" : id;
    const edge = {
      card: { id, zone, traits: { nat, lan, uploadBps, serial: this.#serial } },
      terms: TERMS,
      random: this.random,
      delayMs: (DELAY_MS.least + this.random() * (DELAY_MS.most - DELAY_MS.least)) / 2,
      lastChanceMs,
      shunned: new Set(),
      /** Changes each note that it sends. */
      twist: (note) => note,
      say: (to, body, cards = []) => this.#carry(edge, to, edge.twist({ body, cards })),
    };
    edge.partners = new Partners(edge, {
      sampling: this.#sampling,
      isShunned: (other) => edge.shunned.has(other),
      askForMore: () => this.hasRegistrar && this.#introduce(edge),
    });
    edge.averaging = new Averaging(edge, () => edge.partners.acquainted);
    this.edges.set(id, edge);
    this.#lists.put(edge, edge.card);
    this.#introduce(edge);
    this.#advance(edge);
    this.clock.every(1000, () => this.#heartbeat(edge));
    return edge;
  }

  crash(edge) {
    this.edges.delete(edge.card.id);
    this.#lists.remove(edge);
  }

  some(count) {
    return sampleOf(this.all, count, this.random);
  }

  /** From now on this share of the edges crash each second, and one of the same kind takes the place of each. */
  churn(share) {
    this.clock.every(100, () => {
      for (const edge of this.some(Math.floor((share * this.edges.size) / 10 + this.random()))) {
        this.crash(edge);
        this.join({ ...edge.card.traits, zone: edge.card.zone, lastChanceMs: edge.lastChanceMs });
      }
      return true;
    });
    return this;
  }

  run(seconds) {
    this.clock.run(1000 * seconds);
    return this;
  }

  #introduce(edge) {
    this.counts.introductions++;
    edge.partners.introduce(this.#lists.listFor(edge, edge.card, this.random).map(({ card }) => card));
  }

  #advance(edge) {
    const { nowMs } = this.clock;
    if (!this.edges.has(edge.card.id)) return;
    this.clock.at(Math.min(edge.partners.advance(nowMs), edge.averaging.advance(nowMs)), () => this.#advance(edge));
  }

  #heartbeat(edge) {
    if (!this.edges.has(edge.card.id)) return false;
    const averages = edge.averaging.report(edge.lastChanceMs);
    const stake = this.poll.heard(edge.card.id, averages, this.clock.nowMs);
    if (averages) edge.averages = averages;
    if (stake) edge.averaging.staked(stake);
    return true;
  }

  #carry(from, { id }, { body, cards }) {
    const to = this.edges.get(id);
    if (body.$case === "sampling" && !body.value.isAnswer) this.counts.exchanges++;
    this.counts.cards += cards.length;
    if (!to) return;
    this.clock.after(from.delayMs + to.delayMs, () => {
      if (!this.edges.has(id)) return;
      const letter = { from: from.card, body: body.value, cards };
      if (body.$case === "sampling") to.partners.hear(letter);
      else to.averaging.hear(letter, this.clock.nowMs);
    });
  }
}
