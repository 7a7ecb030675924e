import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { SignedBlock } from "../../sidecar/overlay/block.ts";
import { Queue } from "../../sidecar/overlay/queue.ts";
import type { VirtualClock } from "../world/clock.ts";
import type { Host } from "../world/host.ts";

/** An edge that has not been welcomed by then is owed blocks anyway. */
const JOIN_MS = 5000;
const DELAY_BIN_MS = 10;

export const CLOUD_ROLES = ["source", "angel", "helper", "store"] as const;
export type CloudRole = (typeof CLOUD_ROLES)[number];

/** What happened to all edges in one second. Blocks count in the second of their deadline. */
export interface Second {
  edges: number;
  dueBlocks: number;
  onTimeBlocks: number;
  neededBytes: number;
  floorBytes: number;
  /** First copies, and further ones. */
  deliveredBytes: number;
  duplicateBytes: number;
  storeBlocks: number;
  bucketWrites: number;
  readonly cloudBytes: Record<CloudRole, number>;
  /** First copies, by their delay in bins. */
  readonly delays: number[];
}

/** One edge's account. */
export interface Viewer {
  readonly host: Host;
  owedFromMs: number;
  /** Its blocks that were on time, by the second of their deadline. */
  readonly onTime: Map<number, number>;
  measured: { seconds: number; dueBlocks: number; onTimeBlocks: number };
}

/** Counts what edges are owed and what they get, on the true clock. It takes nothing from the product's own counts. */
export class Meter {
  /** Every edge's totals, those that have gone too. */
  readonly accounts: Viewer["measured"][] = [];
  readonly #clock: VirtualClock;
  readonly #latencyMs: number;
  readonly #viewers = new Set<Viewer>();
  /** The timestamps of the blocks whose deadline has not been counted. */
  readonly #pending = new Queue<number>();
  #second = emptySecond();
  #encodedBytes = 0;
  /** Upload that went unused within the latency, by which a scheme could spread a burst. */
  #slackBytes = 0;

  constructor(clock: VirtualClock, latencyMs: number) {
    this.#clock = clock;
    this.#latencyMs = latencyMs;
  }

  add(host: Host): Viewer {
    const measured = { seconds: 0, dueBlocks: 0, onTimeBlocks: 0 };
    const viewer = { host, owedFromMs: this.#clock.nowMs + JOIN_MS, onTime: new Map<number, number>(), measured };
    this.#viewers.add(viewer);
    this.accounts.push(measured);
    return viewer;
  }

  remove(viewer: Viewer): void {
    this.#viewers.delete(viewer);
  }

  /** From its first welcome on, an edge is owed every block. */
  welcomed(viewer: Viewer): void {
    viewer.owedFromMs = Math.min(viewer.owedFromMs, this.#clock.nowMs);
  }

  encoded({ timestampMs, payload }: SignedBlock): void {
    this.#pending.push(timestampMs);
    this.#encodedBytes += payload.length;
  }

  written(): void {
    this.#second.bucketWrites++;
  }

  received(viewer: Viewer, { role }: Contact, { payload, timestampMs }: SignedBlock, isNew: boolean): void {
    const second = this.#second;
    if (role !== "edge") second.cloudBytes[role as CloudRole] += payload.length;
    if (role === "store") second.storeBlocks++;
    if (!isNew) return void (second.duplicateBytes += payload.length);
    second.deliveredBytes += payload.length;
    if (timestampMs < viewer.owedFromMs) return;
    const delayMs = this.#clock.nowMs - timestampMs;
    const bin = Math.floor(delayMs / DELAY_BIN_MS);
    while (second.delays.length <= bin) second.delays.push(0);
    second.delays[bin] = (second.delays[bin] ?? 0) + 1;
    if (delayMs > this.#latencyMs) return;
    const deadline = Math.ceil((timestampMs + this.#latencyMs) / 1000);
    viewer.onTime.set(deadline, (viewer.onTime.get(deadline) ?? 0) + 1);
  }

  /** To be called at the end of each second. A frozen edge has no viewers and no upload. */
  close(isMeasured: boolean): Second {
    const { nowMs } = this.#clock;
    const second = this.#second;
    const due: number[] = [];
    while ((this.#pending.peek() ?? Infinity) + this.#latencyMs <= nowMs) due.push(this.#pending.shift() ?? 0);
    let uploadBytes = 0;
    for (const { host, owedFromMs, onTime, measured } of this.#viewers) {
      const onTimeBlocks = onTime.get(nowMs / 1000) ?? 0;
      onTime.delete(nowMs / 1000);
      if (host.isFrozen) continue;
      const dueBlocks = owedFromMs <= (due[0] ?? 0) ? due.length : due.filter((atMs) => atMs >= owedFromMs).length;
      const share = Math.min(1, Math.max(0, nowMs - owedFromMs) / 1000);
      second.edges++;
      second.dueBlocks += dueBlocks;
      second.onTimeBlocks += onTimeBlocks;
      second.neededBytes += share * this.#encodedBytes;
      uploadBytes += (share * Math.min(host.peer.terms.uploadBps, host.link.rateBps)) / 8;
      if (!isMeasured || dueBlocks === 0) continue;
      measured.seconds++;
      measured.dueBlocks += dueBlocks;
      measured.onTimeBlocks += onTimeBlocks;
    }
    const copyBytes = Math.min(this.#encodedBytes, second.neededBytes);
    const leftBytes = this.#slackBytes + uploadBytes - (second.neededBytes - copyBytes);
    second.floorBytes = copyBytes + Math.max(0, -leftBytes);
    this.#slackBytes = Math.min(Math.max(0, leftBytes), (uploadBytes * this.#latencyMs) / 1000);
    this.#second = emptySecond();
    this.#encodedBytes = 0;
    return second;
  }
}

/** The delay within which a share of the blocks came, to the next bin; nothing if none came. */
export function delayPercentile(seconds: readonly Second[], share: number): number | undefined {
  const bins = binsOf(seconds);
  let left = share * total(bins);
  const bin = bins.findIndex((count) => (left -= count) <= 0);
  return bin < 0 ? undefined : (bin + 1) * DELAY_BIN_MS;
}

/** The percentage of the blocks that came in less than that time; nothing if none came. */
export function arrivedWithin(seconds: readonly Second[], delayMs: number): number | undefined {
  const bins = binsOf(seconds);
  return bins.length > 0 ? (100 * total(bins.slice(0, delayMs / DELAY_BIN_MS))) / total(bins) : undefined;
}

function total(counts: readonly number[]): number {
  return counts.reduce((sum, count) => sum + count, 0);
}

function binsOf(seconds: readonly Second[]): number[] {
  const bins: number[] = [];
  for (const { delays } of seconds) delays.forEach((count, bin) => (bins[bin] = (bins[bin] ?? 0) + count));
  return bins;
}

function emptySecond(): Second {
  const counts = { edges: 0, dueBlocks: 0, onTimeBlocks: 0, storeBlocks: 0, bucketWrites: 0 };
  const cloudBytes = { source: 0, angel: 0, helper: 0, store: 0 };
  return { ...counts, neededBytes: 0, floorBytes: 0, deliveredBytes: 0, duplicateBytes: 0, cloudBytes, delays: [] };
}
