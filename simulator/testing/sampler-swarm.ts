import { Aggregation } from "../../sidecar/core/peer/distributed/aggregation.ts";
import { AggregationSeeder } from "../../sidecar/core/registrar/tuning/aggregation-seeder.ts";
import { sampleOf, seededRandom } from "../../common/base/random.ts";
import { PeerLists } from "../../sidecar/core/registrar/discovery/peer-lists.ts";
import { PeerSampler } from "../../sidecar/core/sampling/peer-sampler.ts";
import { VirtualClock } from "../world/clock.ts";

export const CONFIG = { bitrateBps: 512_000, latencyMs: 15_000 };
const DELAY_MS = { least: 10, most: 90 };

/**
 * Edges that have no stream, and only run the sidecar's own peer sampler and aggregation. A crash is silent: a message
 * to a dead edge is never answered, and its sender is told nothing.
 */
export class SamplerSwarm {
  clock = new VirtualClock();
  /** The living edges, by id. */
  edges = new Map();
  seeder = new AggregationSeeder();
  /** Whether the registrar answers requests for bootstrap lists. */
  hasRegistrar = true;
  counts = { exchanges: 0, records: 0, bootstrapList: 0 };
  #lists = new PeerLists();
  #levelOf;
  #serial = 0;

  constructor(seed, levelOf) {
    this.random = seededRandom(seed);
    this.#levelOf = levelOf;
  }

  get all() {
    return [...this.edges.values()];
  }

  /** The averages that the operator would be told. */
  get summary() {
    return this.seeder.summarise(this.edges.size, this.clock.nowMs);
  }

  /** Adds edges, which join within a second. `attributesOf` takes each edge's index. */
  populate(count, attributesOf = () => ({})) {
    for (let index = 0; index < count; index++)
      this.clock.after(1000 * this.random(), () => this.join(attributesOf(index)));
    return this;
  }

  /** Adds an edge. Its upload is by default one of the ten in Payberah 3.4.1. An outside edge is alone on its LAN. */
  join({ nat = "cluster", zone = "", uploadBps = 128_000 * Math.ceil(10 * this.random()), lastChanceMs = 3000 } = {}) {
    const id = `edge-${++this.#serial}`;
    const lan = nat === "cluster" ? "" : id;
    const edge = {
      record: { id, zone, attributes: { nat, lan, uploadBps, serial: this.#serial } },
      config: CONFIG,
      random: this.random,
      delayMs: (DELAY_MS.least + this.random() * (DELAY_MS.most - DELAY_MS.least)) / 2,
      lastChanceMs,
      avoided: new Set(),
      /** Changes each message that the edge sends. */
      tamper: (message) => message,
      send: (to, body, records = []) => this.#deliver(edge, to, edge.tamper({ body, records })),
    };
    edge.sampler = new PeerSampler(edge, {
      levelOf: this.#levelOf,
      isAvoided: (other) => edge.avoided.has(other),
      requestBootstrapList: () => this.hasRegistrar && this.#bootstrap(edge),
    });
    edge.aggregation = new Aggregation(edge, () => edge.sampler.recentPartners);
    this.edges.set(id, edge);
    this.#lists.put(edge, edge.record);
    this.#bootstrap(edge);
    this.#advance(edge);
    this.clock.every(1000, () => this.#heartbeat(edge));
    return edge;
  }

  crash(edge) {
    this.edges.delete(edge.record.id);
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
        this.join({ ...edge.record.attributes, zone: edge.record.zone, lastChanceMs: edge.lastChanceMs });
      }
      return true;
    });
    return this;
  }

  run(seconds) {
    this.clock.run(1000 * seconds);
    return this;
  }

  #bootstrap(edge) {
    this.counts.bootstrapList++;
    edge.sampler.onBootstrapList(this.#lists.listFor(edge, edge.record, this.random).map(({ record }) => record));
  }

  #advance(edge) {
    const { nowMs } = this.clock;
    if (!this.edges.has(edge.record.id)) return;
    this.clock.at(Math.min(edge.sampler.advance(nowMs), edge.aggregation.advance(nowMs)), () => this.#advance(edge));
  }

  #heartbeat(edge) {
    if (!this.edges.has(edge.record.id)) return false;
    const averages = edge.aggregation.onHeartbeat(edge.lastChanceMs);
    const initialMass = this.seeder.heard(edge.record.id, averages, this.clock.nowMs);
    if (averages) edge.averages = averages;
    if (initialMass) edge.aggregation.addInitialMass(initialMass);
    return true;
  }

  #deliver(from, { id }, { body, records }) {
    const to = this.edges.get(id);
    if (body.$case === "sampling" && !body.value.isAnswer) this.counts.exchanges++;
    this.counts.records += records.length;
    if (!to) return;
    this.clock.after(from.delayMs + to.delayMs, () => {
      if (!this.edges.has(id)) return;
      const received = { from: from.record, body: body.value, records };
      if (body.$case === "sampling") to.sampler.onMessage(received);
      else to.aggregation.onMessage(received, this.clock.nowMs);
    });
  }
}
