import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { Block } from "../../proto/generated/halocast/v1/block.ts";
import { PlayoutClock, type PlayoutTotals } from "../../common/model/playout-clock.ts";
import type { SignedBlock } from "../../common/model/block.ts";
import type { PeerAction } from "../../sidecar/core/peer/shared/actions.ts";
import { Queue } from "../../common/base/queue.ts";
import type { VirtualClock } from "../world/clock.ts";
import type { Host } from "../world/host.ts";
import { isWellServed, type EdgeMeasures } from "./edge-measures.ts";
import { addDelay } from "./delays.ts";
import { Second, type CloudRole } from "./second.ts";

/** An edge that has not been welcomed by then is owed blocks anyway. */
const JOIN_MS = 5000;

/** What the meter keeps for one living edge. */
interface MeteredEdge {
  /** Infinity while the edge is idle. */
  owedFromMs: number;
  isWelcomed: boolean;
  /** The edge's blocks that were on time, by the second of their deadline. */
  readonly onTime: Map<number, { delaysMs: number[]; peerBlocks: number }>;
  readonly measured: EdgeMeasures;
  /** The sidecar's accounting, on the true clock; and its totals when they were last read. The input never pauses here. */
  readonly playout: PlayoutClock;
  countedMs: PlayoutTotals;
}

interface MeteredChannel {
  readonly hasBucket: boolean;
  readonly isOnDemand: boolean;
  /** Whether the upload of idle edges counts towards the floor. */
  readonly mayLend: boolean;
}

/** Counts what edges are owed and what they get, on the true clock. It takes nothing from the product's own counts. */
export class Meter {
  /** The measures of every edge that had a block due in a measured second, including those that have gone. */
  readonly edgeMeasures: EdgeMeasures[] = [];
  readonly #clock: VirtualClock;
  readonly #latencyMs: number;
  readonly #channel: MeteredChannel;
  readonly #edges = new Map<Host, MeteredEdge>();
  /** The real zone of every host that has run, by key. A block can arrive after its sender has ended. */
  readonly #zones = new Map<string, string>();
  /** The timestamps of the blocks whose deadline has not been counted. */
  readonly #pending = new Queue<number>();
  #second = new Second();
  #encodedBytes = 0;
  /** Upload that went unused within the latency, by which a scheme could spread a burst. */
  #slackBytes = 0;

  constructor(clock: VirtualClock, latencyMs: number, channel: MeteredChannel) {
    this.#clock = clock;
    this.#latencyMs = latencyMs;
    this.#channel = channel;
  }

  started(host: Host): void {
    this.#zones.set(host.contact.key, host.place.zone);
    if (host.contact.role !== "edge") return;
    const measured = { group: host.cohort?.name ?? "", seconds: 0, dueBlocks: 0, onTimeBlocks: 0, delays: [] };
    const { nowMs } = this.#clock;
    const playout = new PlayoutClock(nowMs);
    playout.setLatency(this.#latencyMs);
    const countedMs = playout.totalsAt(nowMs);
    this.#edges.set(host, {
      owedFromMs: nowMs + JOIN_MS,
      isWelcomed: false,
      onTime: new Map(),
      measured,
      playout,
      countedMs,
    });
  }

  ended(host: Host): void {
    const edge = this.#edges.get(host);
    if (edge) this.#countTime(edge);
    this.#edges.delete(host);
  }

  /** Notes a welcome. From its first one on, an edge is owed every block while it is watched. */
  welcomed(host: Host, log: number): void {
    const edge = this.#edges.get(host);
    if (!edge) return;
    edge.isWelcomed = true;
    if (edge.owedFromMs < Infinity) edge.owedFromMs = Math.min(edge.owedFromMs, this.#clock.nowMs);
    edge.playout.joined(log, this.#clock.nowMs);
  }

  /** Notes that an edge's viewers have come or gone. It is owed blocks from the first request, however late it wakes. */
  watched(host: Host, isWatched: boolean): void {
    const edge = this.#edges.get(host);
    if (!edge || !this.#channel.isOnDemand || isWatched === edge.owedFromMs < Infinity) return;
    const { nowMs } = this.#clock;
    edge.owedFromMs = isWatched ? nowMs + (edge.isWelcomed ? 0 : JOIN_MS) : Infinity;
    edge.onTime.clear();
    edge.playout.setIdle(!isWatched, nowMs);
  }

  acted(host: Host, action: PeerAction): void {
    if (action.type === "play") this.#edges.get(host)?.playout.played(action.block.timestampMs, this.#clock.nowMs);
    else if (action.type === "lose") this.#edges.get(host)?.playout.lost(action.blocks);
  }

  encoded({ timestampMs, payload }: Block): void {
    this.#pending.push(timestampMs);
    this.#encodedBytes += payload.length;
  }

  /** Counts a block that a host has received. The store writes each new one to its bucket, if it has one. */
  received(host: Host, { role, key }: Contact, { payload, timestampMs }: SignedBlock, isNew: boolean): void {
    const second = this.#second;
    const edge = this.#edges.get(host);
    if (this.#channel.hasBucket && isNew && host.contact.role === "store") second.bucketWrites++;
    if (!edge) return;
    const zone = this.#zones.get(key) ?? "";
    if (role !== "edge") second.cloudBytes[role as CloudRole] += payload.length;
    else if (zone === "" || zone !== host.place.zone) second.crossZoneBytes += payload.length;
    if (role === "store") second.storeBlocks++;
    if (!isNew) return void (second.duplicateBytes += payload.length);
    if (edge.owedFromMs === Infinity) return;
    second.deliveredBytes += payload.length;
    if (timestampMs < edge.owedFromMs) return;
    const delayMs = this.#clock.nowMs - timestampMs;
    addDelay(second.delays, delayMs);
    if (delayMs > this.#latencyMs) return;
    const deadline = Math.ceil((timestampMs + this.#latencyMs) / 1000);
    let arrivals = edge.onTime.get(deadline);
    if (!arrivals) edge.onTime.set(deadline, (arrivals = { delaysMs: [], peerBlocks: 0 }));
    arrivals.delaysMs.push(delayMs);
    if (role === "edge") arrivals.peerBlocks++;
  }

  /** Ends a second, and returns its counts. A frozen edge is stalled, but is owed no blocks and has no upload. */
  close(isMeasured: boolean): Second {
    const { nowMs } = this.#clock;
    const second = this.#second;
    const due: number[] = [];
    while ((this.#pending.peek() ?? Infinity) + this.#latencyMs <= nowMs) due.push(this.#pending.shift() ?? 0);
    let uploadBytes = 0;
    const sites = new Map<string | Host, number>();
    for (const [host, edge] of this.#edges) {
      const { owedFromMs, onTime, measured, playout } = edge;
      this.#countTime(edge);
      if (owedFromMs < Infinity && playout.stateAt(nowMs) === "stalled") second.stalledEdges++;
      const { delaysMs = [], peerBlocks = 0 } = onTime.get(nowMs / 1000) ?? {};
      const onTimeBlocks = delaysMs.length;
      onTime.delete(nowMs / 1000);
      if (host.isFrozen) continue;
      const dueBlocks = owedFromMs <= (due[0] ?? 0) ? due.length : due.filter((atMs) => atMs >= owedFromMs).length;
      const share = Math.min(1, Math.max(0, nowMs - owedFromMs) / 1000);
      second.edges++;
      if (owedFromMs === Infinity) second.idleEdges++;
      second.dueBlocks += dueBlocks;
      second.onTimeBlocks += onTimeBlocks;
      second.peerBlocks += peerBlocks;
      second.neededBytes += share * this.#encodedBytes;
      sites.set(host.place.zone || host, Math.max(share, sites.get(host.place.zone || host) ?? 0));
      const giving = owedFromMs === Infinity && this.#channel.mayLend ? 1 : share;
      if (!host.cohort?.areFreeRiders)
        uploadBytes += (giving * Math.min(host.peer.config.uploadBps, host.link.rateBps)) / 8;
      if (dueBlocks === 0) continue;
      second.owedEdges++;
      if (isWellServed(onTimeBlocks, dueBlocks)) second.wellServedEdges++;
      if (!isMeasured) continue;
      if (measured.seconds++ === 0) this.edgeMeasures.push(measured);
      for (const delayMs of delaysMs) addDelay(measured.delays, delayMs);
      measured.dueBlocks += dueBlocks;
      measured.onTimeBlocks += onTimeBlocks;
    }
    for (const share of sites.values()) second.zoneFloorBytes += share * this.#encodedBytes;
    const copyBytes = Math.min(this.#encodedBytes, second.neededBytes);
    const leftBytes = this.#slackBytes + uploadBytes - (second.neededBytes - copyBytes);
    second.floorBytes = copyBytes + Math.max(0, -leftBytes);
    this.#slackBytes = Math.min(Math.max(0, leftBytes), (uploadBytes * this.#latencyMs) / 1000);
    this.#second = new Second();
    this.#encodedBytes = 0;
    return second;
  }

  #countTime(edge: MeteredEdge): void {
    const before = edge.countedMs;
    const { playing, stalled } = (edge.countedMs = edge.playout.totalsAt(this.#clock.nowMs));
    this.#second.playingMs += playing - before.playing;
    this.#second.stalledMs += stalled - before.stalled;
  }
}
