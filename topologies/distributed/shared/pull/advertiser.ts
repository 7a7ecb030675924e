import type { PullMessage } from "../../../../proto/generated/halocast/v1/pull.ts";
import type { PeerRecord } from "../../../../common/model/peer-record.ts";
import type { StrategyContext } from "../../../contract/strategy.ts";
import { MAX_SPAN, mapOf, type BufferMap } from "./buffer-map.ts";
import type { PullTiming } from "./pull-timing.ts";
import { RoundRobin } from "./round-robin.ts";

/** A map is sent this often even with nothing new, to show the child that its supplier is alive. */
export const IDLE_MAP_MS = 1000;
/** A child that has asked for slow maps gets one in this many periods, or in `IDLE_MAP_MS` if that is less. */
const SLOW_PERIODS = 4;
const MOST_LOAD_MS = 60_000;

interface Child {
  record: PeerRecord;
  /** The number of blocks that had arrived when its last map was sent. */
  arrivals: number;
  toldAtMs: number;
  isSlow: boolean;
}

/**
 * Sends buffer maps to an edge's children, one child at a time. Each child is thus the first to hear of different
 * blocks, which it can pass on, and sees a load that includes the requests of the children before it.
 */
export class Advertiser {
  readonly #context: StrategyContext;
  #children: Child[] = [];
  readonly #usual = new RoundRobin<Child>((child, nowMs) => this.#tell(child, nowMs));
  readonly #slow = new RoundRobin<Child>((child, nowMs) => this.#tell(child, nowMs));
  #arrivals = 0;
  #map: BufferMap | undefined;
  /** The edge has had every block from `first` to just before `end`. */
  readonly #run: { first: number; end: number };

  constructor(context: StrategyContext) {
    this.#context = context;
    this.#run = { first: context.blocks.next, end: context.blocks.next };
  }

  setChildren(children: readonly PeerRecord[]): void {
    const known = new Map(this.#children.map((child) => [child.record.id, child]));
    const newcomer = { arrivals: -1, toldAtMs: -Infinity, isSlow: false };
    this.#children = children.map((record) => ({ ...(known.get(record.id) ?? newcomer), record }));
    this.#group();
  }

  setRate(id: string, isSlow: boolean): void {
    for (const child of this.#children) if (child.record.id === id) child.isSlow = isSlow;
    this.#group();
  }

  arrived(): void {
    this.#arrivals++;
    this.#map = undefined;
  }

  /** Stops showing the blocks from `sequence` on. Each child gets a new map in its turn. */
  rewind(sequence: number): void {
    const run = this.#run;
    run.end = Math.min(run.end, sequence, this.#context.blocks.next);
    run.first = Math.min(run.first, run.end);
    this.arrived();
  }

  /** Sends a map out of turn to these children, or to all. It skips those that have asked for slow maps. */
  announce(ids: ReadonlySet<string> | undefined, nowMs: number): void {
    for (const child of this.#usual.items) if (!ids || ids.has(child.record.id)) this.#tell(child, nowMs);
  }

  /** Returns when to call again. */
  advance({ mapMs }: PullTiming, nowMs: number): number {
    const slowMs = Math.min(IDLE_MAP_MS, SLOW_PERIODS * mapMs);
    return Math.min(this.#usual.advance(mapMs, nowMs), this.#slow.advance(slowMs, nowMs));
  }

  #group(): void {
    this.#usual.items = this.#children.filter(({ isSlow }) => !isSlow);
    this.#slow.items = this.#children.filter(({ isSlow }) => isSlow);
  }

  #tell(child: Child, nowMs: number): void {
    if (child.arrivals === this.#arrivals && nowMs - child.toldAtMs < IDLE_MAP_MS) return;
    child.arrivals = this.#arrivals;
    child.toldAtMs = nowMs;
    const { first, run, bits } = (this.#map ??= this.#buildMap());
    const loadMs = Math.round(Math.min(MOST_LOAD_MS, this.#context.upload.debtMs()));
    const value: PullMessage = { first, run, bits, loadMs, holdsRequests: true };
    this.#context.send(child.record, { $case: "pull", value });
  }

  #buildMap(): BufferMap {
    const { blocks } = this.#context;
    const run = this.#run;
    if (blocks.next - run.end > MAX_SPAN) run.first = run.end = blocks.next - MAX_SPAN;
    for (; run.end < blocks.next; run.end++) if (!blocks.get(run.end)) run.first = run.end + 1;
    return mapOf(blocks, Math.max(run.first, run.end - MAX_SPAN));
  }
}
