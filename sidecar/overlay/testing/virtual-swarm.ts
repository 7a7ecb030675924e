import { Peer } from "../peer/peer.ts";
import { seededRandom } from "../random.ts";
import { REGISTRAR_TICK_MS, Registrar } from "../registrar/registrar.ts";

const BLOCK_MS = 25;

export function settingsWith({ uploadBps, ...rest } = {}) {
  return {
    latencyMs: 2000,
    nominalBitrateBps: 2e6,
    topology: "MultiTree",
    stripes: 16,
    targetDurationMs: 2000,
    draining: [],
    ...rest,
    uploadBps: { source: 6e6, edge: 2.5e6, angel: 20e6, helper: 40e6, store: 40e6, ...uploadBps },
  };
}

/** The production peer and registrar on a virtual clock, joined by links that keep order and take 5 to 25 ms. */
export class VirtualSwarm {
  nowMs = 0;
  nodes = new Map();
  expelled = [];
  /** Pairs "parent>child" on which blocks vanish. */
  blackHoles = new Set();
  payloadBytes = 6150;
  inputUp = true;
  #events = [];
  #delays = new Map();
  #sessions = new Map();
  #numbers = 1;
  #epoch = 0;

  constructor(seed, overrides) {
    this.random = seededRandom(seed);
    this.settings = settingsWith(overrides);
    this.startSource();
    this.add("store", "store");
  }

  get edges() {
    return [...this.nodes.values()].filter((node) => node.contact.role === "edge" && node.alive);
  }

  report() {
    return this.registrar.report({ live: true, problem: "" }, this.nowMs);
  }

  configure(overrides) {
    const uploadBps = { ...this.settings.uploadBps, ...overrides.uploadBps };
    this.settings = { ...this.settings, ...overrides, uploadBps };
    this.registrar.configure(this.settings, this.nowMs);
  }

  startSource() {
    const epoch = ++this.#epoch;
    this.registrar = new Registrar({ epoch }, this.settings, this.nowMs);
    const source = this.add("source", "source");
    let sequence = 0;
    this.#every(source, REGISTRAR_TICK_MS, () => this.#advanceRegistrar());
    this.#every(source, BLOCK_MS, () => {
      if (!this.inputUp || !source.peer.ready) return;
      const [payload, encoded] = [{ length: this.payloadBytes }, { length: this.payloadBytes + 25 }];
      const block = { epoch, sequence: sequence++, timestampMs: this.nowMs, payload, encoded };
      this.registrar.published(block, this.nowMs);
      this.#at(source, 0, (nowMs) => source.peer.publish(block, nowMs));
    });
  }

  addEdges(count, options) {
    return Array.from({ length: count }, () => this.add(`edge-${this.#numbers++}`, "edge", options));
  }

  add(id, role, { uploadBps, zone = "", node: nodeName = "" } = {}) {
    const contact = { id, role, address: `${id}:1` };
    const node = {
      contact,
      peer: new Peer({ contact, node: nodeName, zone, uploadBps, random: this.random }),
      // Every clock but the source's is hours off.
      skewMs: role === "source" ? 0 : (this.random() - 0.5) * 1e7,
      alive: true,
      frozen: false,
      wakeAtMs: Infinity,
      feeds: new Map(),
      children: new Map(),
      played: [],
      missed: 0,
      duplicates: 0,
      sends: [],
      received: { source: 0, edge: 0, angel: 0, helper: 0, store: 0 },
    };
    this.nodes.set(id, node);
    this.#at(node, 0, () => undefined);
    return node;
  }

  /** Like SIGKILL: its connections are reset. */
  kill(node) {
    node.alive = false;
    for (const child of node.children.values()) child.end();
    for (const feed of node.feeds.values()) feed.cancel();
    this.#closeSession(node);
    if (node.contact.role !== "source") return;
    for (const { node: peer } of this.#sessions.values()) this.#sessionEnded(peer);
    this.#sessions.clear();
  }

  leave(node) {
    this.#at(node, 0, (nowMs) => node.peer.leave(nowMs));
  }

  parentsOf(node) {
    return [...node.feeds.values()].map((feed) => feed.parent);
  }

  run(durationMs) {
    const endMs = this.nowMs + durationMs;
    while (this.#events.at(-1)?.atMs <= endMs) {
      const { atMs, action } = this.#events.pop();
      this.nowMs = atMs;
      action();
    }
    this.nowMs = endMs;
  }

  /** Runs, and returns the streams that edges took from each role meanwhile. */
  measure(durationMs) {
    const total = (role) => this.edges.reduce((sum, edge) => sum + edge.received[role], 0);
    const roles = ["source", "edge", "angel", "helper", "store"];
    const before = roles.map(total);
    this.run(durationMs);
    const streams = Object.fromEntries(
      roles.map((role, i) => [role, (total(role) - before[i]) / (durationMs / BLOCK_MS)]),
    );
    return { ...streams, cloud: streams.source + streams.angel + streams.helper + streams.store };
  }

  #schedule(delayMs, action) {
    const atMs = this.nowMs + delayMs;
    let index = this.#events.length;
    while (index > 0 && this.#events[index - 1].atMs <= atMs) index--;
    this.#events.splice(index, 0, { atMs, action });
  }

  #every(node, intervalMs, action) {
    this.#schedule(intervalMs, () => {
      if (!node.alive) return;
      action();
      this.#every(node, intervalMs, action);
    });
  }

  #delay(a, b) {
    if (a === b) return 0;
    const key = [a.contact.id, b.contact.id].sort().join();
    if (!this.#delays.has(key)) this.#delays.set(key, 5 + this.random() * 20);
    return this.#delays.get(key);
  }

  #at(node, delayMs, event) {
    this.#schedule(delayMs, () => {
      if (!node.alive || node.frozen) return;
      event(this.nowMs + node.skewMs);
      for (const action of node.peer.advance(this.nowMs + node.skewMs)) this.#perform(node, action);
      const wakeAtMs = node.peer.wakeAtMs - node.skewMs;
      if (wakeAtMs >= node.wakeAtMs) return;
      node.wakeAtMs = wakeAtMs;
      this.#schedule(wakeAtMs - this.nowMs, () => {
        if (node.wakeAtMs === wakeAtMs) this.#at(node, 0, () => (node.wakeAtMs = Infinity));
      });
    });
  }

  #perform(node, action) {
    const source = this.nodes.get("source");
    if (action.type === "openSession") {
      node.session = this.#numbers++;
      if (source.alive) this.#sessions.set(node.session, { node });
      else this.#sessionEnded(node);
    } else if (action.type === "closeSession") {
      this.#closeSession(node);
    } else if (action.type === "tell") {
      this.#toRegistrar(node, (session) => this.registrar.hear(session, action.message, this.nowMs));
    } else if (action.type === "subscribe") {
      this.#subscribe(node, action);
    } else if (action.type === "unsubscribe") {
      node.feeds.get(action.feed).cancel();
    } else if (action.type === "fetch") {
      this.#fetch(node, action);
    } else if (action.type === "send") {
      node.sends.push(this.nowMs);
      node.children.get(action.child)?.send(action.held);
    } else if (action.type === "refuse") {
      node.children.get(action.child)?.end();
    } else if (action.type === "play") {
      node.played.push(action.block);
      if (action.outcome === "late") node.missed++;
    } else if (action.type === "lose") {
      node.missed += action.blocks;
    } else if (action.type === "drained") {
      this.kill(node);
    }
  }

  #toRegistrar(node, event) {
    const { session } = node;
    this.#schedule(this.#delay(node, this.nodes.get("source")), () => {
      if (!this.#sessions.has(session)) return;
      event(session);
      this.#advanceRegistrar();
    });
  }

  #closeSession(node) {
    this.#toRegistrar(node, (session) => {
      this.#sessions.delete(session);
      this.registrar.sessionClosed(session);
    });
  }

  #sessionEnded(node) {
    this.#at(node, this.#delay(node, this.nodes.get("source")), (nowMs) => node.peer.sessionClosed(nowMs));
  }

  #advanceRegistrar() {
    for (const action of this.registrar.advance(this.nowMs)) {
      const { node } = this.#sessions.get(action.session) ?? {};
      if (node && action.type === "tell") {
        this.#at(node, this.#delay(node, this.nodes.get("source")), (nowMs) => node.peer.hear(action.message, nowMs));
      } else if (node) {
        this.expelled.push(node.contact.id);
        this.#sessions.delete(action.session);
        this.#sessionEnded(node);
      }
    }
  }

  #count(node, from, wasNew) {
    node.received[from.role]++;
    if (!wasNew) node.duplicates++;
  }

  #subscribe(node, { feed, parent: contact, subscription }) {
    const parent = this.nodes.get(contact.id);
    const delayMs = this.#delay(node, parent);
    const child = this.#numbers++;
    const whileOpen = (event) => this.#at(node, delayMs, (nowMs) => node.feeds.has(feed) && event(nowMs));
    const end = () => whileOpen((nowMs) => node.peer.feedBroke(feed, nowMs));
    const send = ({ block, heldAtMs }) => {
      if (this.blackHoles.has(`${contact.id}>${node.contact.id}`)) return;
      whileOpen((nowMs) => this.#count(node, contact, node.peer.pushed(feed, block, heldAtMs, nowMs)));
    };
    const cancel = () => {
      node.feeds.delete(feed);
      this.#at(parent, delayMs, () => parent.children.delete(child) && parent.peer.childLeft(child));
    };
    node.feeds.set(feed, { parent, cancel });
    if (!parent.alive) return end();
    parent.children.set(child, { send, end });
    this.#at(parent, delayMs, () => parent.peer.childSubscribed(child, subscription));
  }

  #fetch(node, { fetch, from, request, timeoutMs }) {
    const other = this.nodes.get(from.id);
    const delayMs = this.#delay(node, other);
    const child = this.#numbers++;
    const finish = (block) => {
      if (!other.children.delete(child)) return;
      this.#at(node, delayMs, (nowMs) => {
        const filled = node.peer.fetched(fetch, from, block, nowMs);
        if (block) this.#count(node, from, filled);
      });
    };
    const isCut = this.blackHoles.has(`${from.id}>${node.contact.id}`);
    other.children.set(child, { send: (held) => isCut || finish(held.block), end: () => finish(undefined) });
    this.#schedule(other.alive ? timeoutMs : delayMs, () => finish(undefined));
    this.#at(other, delayMs, (nowMs) => other.peer.childAsked(child, request, nowMs));
  }
}
