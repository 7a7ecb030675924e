import { expect } from "vitest";
import { seededRandom } from "../../common/base/random.ts";
import { ROLES } from "../../common/model/role.ts";
import { settingsWith } from "../../sidecar/core/testing/settings.ts";
import { Invariants } from "../measure/invariants.ts";
import { VirtualClock } from "../world/clock.ts";
import { VirtualInput } from "../world/input.ts";
import { Network } from "../world/network.ts";
import { VirtualSwarm } from "../world/swarm.ts";

const BLOCK_MS = 25;

/** A segment begins with every 80th block, which is every 2 s. */
const marksOf = (sequence) => (sequence % 80 === 0 ? { entryPoint: {}, segmentStart: {} } : {});

/** Makes one block of each frame, with sizes in place of bytes. */
const EVEN_FRAMING = {
  newCutter: ({ epoch, sequence }, emit) => ({
    dueAtMs: Infinity,
    configure: () => undefined,
    push: (_frame, length, timestampMs) => emit({ epoch, sequence: sequence++, timestampMs, payload: { length } }),
  }),
  sign: ({ epoch, sequence, timestampMs, payload }) => ({
    epoch,
    sequence,
    timestampMs,
    payload,
    ...marksOf(sequence),
    encoded: { length: payload.length + 25 },
  }),
};

/** The simulator's swarm with no operator and an even stream, for a test to drive by hand. Each host keeps a record. */
export class TestSwarm {
  nodes = new Map();
  /** Peers whose session the registrar ended; and its findings, each with its time. */
  dropped = [];
  findings = [];
  /** Pairs "parent>child" on which blocks vanish. */
  blackHoles = new Set();
  /** With headers and framing, this makes a stream of 2.005 Mbit/s. */
  payloadBytes = 6128;
  inputUp = true;
  #swarm;

  constructor(seed, { delayMs = 10, framing = EVEN_FRAMING, hasService = true, ...overrides } = {}) {
    const medium = { clock: new VirtualClock(), network: new Network(delayMs), input: new VirtualInput(framing) };
    this.random = seededRandom(seed);
    this.settings = settingsWith(overrides);
    this.clock = medium.clock;
    this.invariants = new Invariants(medium.clock);
    const watcher = {
      started: (host) => this.#record(host),
      encoded: () => undefined,
      found: (finding) => this.findings.push({ ...finding, atMs: this.nowMs }),
      directed: (actions, registrar) => {
        this.invariants.directed(actions, registrar);
        for (const [host, { type, session, message }] of actions) {
          host.session = session;
          if (type === "drop") this.dropped.push(host.contact.id);
          if (message?.body.$case === "welcome") host.hmacKey = message.body.value.hmacKey;
          if (message?.body.$case === "assignment") host.feeds = message.body.value.feeds;
        }
      },
    };
    this.#swarm = new VirtualSwarm({ ...medium, hasService }, this.random, watcher, this.settings);
    this.add("store", "store");
    this.clock.every(BLOCK_MS, () => (this.#publish(), true));
  }

  get nowMs() {
    return this.clock.nowMs;
  }

  /** The source with the latest term. */
  get source() {
    return this.#swarm.source;
  }

  get sources() {
    return this.#swarm.sources;
  }

  get network() {
    return this.#swarm.network;
  }

  get edges() {
    return this.#swarm.living("edge");
  }

  get demoted() {
    return this.findings.filter(({ type }) => type === "demoted").map(({ id }) => id);
  }

  get shed() {
    return this.findings.filter(({ type }) => type === "shed").map(({ id }) => id);
  }

  get blacklisted() {
    return this.findings.filter(({ type }) => type === "blacklisted").map(({ id }) => id);
  }

  /** The demotions and blacklistings of these edges. */
  verdictsOn(edges) {
    return this.findings.filter(({ id, forMs }) => forMs !== undefined && edges.includes(this.nodes.get(id)));
  }

  /** Whether any edge's latest assignment has this one as a parent. */
  isReliedOn({ contact }) {
    return this.edges.some(({ feeds }) => feeds.some(({ parent }) => parent.key === contact.key));
  }

  /** Gives the registrar a message as if this peer had sent it. */
  say({ session }, body, thenRunMs = 300) {
    this.#swarm.source.registrar.hear(session, { body }, this.nowMs);
    this.run(thenRunMs);
  }

  report() {
    return this.#swarm.source.registrar.report({ live: true, problem: "" }, this.nowMs);
  }

  configure(overrides) {
    const uploadBps = { ...this.settings.uploadBps, ...overrides.uploadBps };
    this.settings = { ...this.settings, ...overrides, uploadBps };
    for (const source of this.#swarm.sources) source.steer(this.settings);
  }

  startSource(...options) {
    return this.#swarm.startSource(this.settings, ...options);
  }

  addEdges(count, options) {
    return Array.from({ length: count }, () => this.add(`edge-${this.nodes.size}`, "edge", options));
  }

  add(id, role, { accessMs = 2, zone = "", ...options } = {}) {
    const place = { ...this.#swarm.network.place(zone, 0, this.random), accessMs };
    return this.#swarm.start(id, role, { place, ...options });
  }

  run(durationMs) {
    this.clock.run(durationMs);
  }

  /** Runs, and returns the streams that edges took from each role meanwhile. */
  measure(durationMs) {
    const total = (role) => this.edges.reduce((sum, edge) => sum + edge.received[role], 0);
    const before = ROLES.map(total);
    this.run(durationMs);
    const streams = Object.fromEntries(
      ROLES.map((role, i) => [role, (total(role) - before[i]) / (durationMs / BLOCK_MS)]),
    );
    return { ...streams, cloud: streams.source + streams.angel + streams.helper + streams.store };
  }

  #publish() {
    const { nowMs: atMs, payloadBytes: bytes } = this;
    if (this.inputUp) this.#swarm.input.push({ bytes, isKeyframe: false, atMs, streamMs: atMs });
  }

  #record(host) {
    const received = Object.fromEntries(ROLES.map((role) => [role, 0]));
    Object.assign(host, {
      played: [],
      delays: [],
      missed: 0,
      duplicates: 0,
      fetches: 0,
      sends: [],
      feeds: [],
      keepalives: 0,
      reports: 0,
      leaderVerdicts: 0,
      received,
    });
    host.isMuteTo = (child) => this.blackHoles.has(`${host.contact.id}>${child.contact.id}`);
    this.nodes.set(host.contact.id, host);
    const check = this.invariants.watch(host);
    return {
      actedInRendition: (action, track) => this.onAction?.(host, action, track),
      acted: (action) => {
        this.onAction?.(host, action, 0);
        check(action);
        if (action.type === "send") host.sends.push(this.nowMs);
        if (action.type === "keepalive") host.keepalives++;
        host.reports += action.header?.reports.length ?? 0;
        if (action.message?.body.$case === "leaderVerdict") host.leaderVerdicts++;
        if (action.type === "fetch") host.fetches++;
        if (action.type === "lose") host.missed += action.blocks;
        if (action.type !== "play") return;
        host.played.push(action.block);
        host.delays.push(action.delayMs);
        if (action.outcome === "late") host.missed++;
      },
      received: ({ role }, block, isNew) => {
        this.onReceived?.(host, block, role);
        received[role]++;
        if (!isNew) host.duplicates++;
      },
      ended: () => this.invariants.forget(host),
    };
  }
}

/** The edge that has sent the most blocks. */
export const busiest = (swarm) => swarm.edges.toSorted((a, b) => b.sends.length - a.sends.length)[0];

/** The edge that serves the most subscriptions. */
export const mostSubscribed = (swarm) => swarm.edges.toSorted((a, b) => b.peer.children - a.peer.children)[0];

export function settled(seed, edges, settings, options) {
  const swarm = new TestSwarm(seed, settings);
  for (let count = 0; count < edges; count++) {
    swarm.addEdges(1, options);
    swarm.run(150);
  }
  swarm.run(6000);
  return swarm;
}

/** Every living edge has played one unbroken run of each epoch, on time, up to nearly the newest block. */
export function expectFlawless(swarm) {
  expect(new Set(swarm.invariants.verdicts().map(({ outcome }) => outcome))).toEqual(new Set(["held"]));
  expect(swarm.edges).not.toEqual([]);
  for (const { contact, played, missed } of swarm.edges.filter((edge) => !edge.isFrozen)) {
    const breaks = played.filter(
      (block, i) => i > 0 && block.epoch === played[i - 1].epoch && block.sequence !== played[i - 1].sequence + 1,
    );
    expect({ id: contact.id, missed, breaks: breaks.length }).toEqual({ id: contact.id, missed: 0, breaks: 0 });
    expect(swarm.nowMs - played.at(-1).timestampMs).toBeLessThan(swarm.settings.latencyMs);
  }
}
