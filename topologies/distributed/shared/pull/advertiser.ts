import type { PullMessage } from "../../../../proto/generated/halocast/v1/pull.ts";
import type { PeerRecord } from "../../../../common/model/peer-record.ts";
import type { StrategyContext } from "../../../contract/strategy.ts";
import { MAX_SPAN, mapOf, type BufferMap } from "./buffer-map.ts";
import type { Pace } from "./pace.ts";
import { RoundRobin } from "./round-robin.ts";

/** With nothing new, a map still goes this often, which tells the child that its supplier lives. */
export const IDLE_MAP_MS = 1000;
/** A child that has asked for slow maps gets one in this many periods, or in `IDLE_MAP_MS` if that is less. */
const SLOW_PERIODS = 4;
const MOST_LOAD_MS = 60_000;

interface Reader {
  record: PeerRecord;
  /** The count of arrivals that its last map showed. */
  arrivals: number;
  toldAtMs: number;
  isSlow: boolean;
}

/**
 * Sends buffer maps to an edge's children, one child at a time. Each thus hears first of different blocks, which it
 * can then trade, and sees a load that counts the requests of those before it.
 */
export class Advertiser {
  readonly #member: StrategyContext;
  #readers: Reader[] = [];
  readonly #usual = new RoundRobin<Reader>((reader, nowMs) => this.#tell(reader, nowMs));
  readonly #slow = new RoundRobin<Reader>((reader, nowMs) => this.#tell(reader, nowMs));
  #arrivals = 0;
  #map: BufferMap | undefined;
  /** The edge has had every block from `first` to just before `end`. */
  readonly #run: { first: number; end: number };

  constructor(member: StrategyContext) {
    this.#member = member;
    this.#run = { first: member.blocks.next, end: member.blocks.next };
  }

  serve(children: readonly PeerRecord[]): void {
    const known = new Map(this.#readers.map((reader) => [reader.record.id, reader]));
    const newcomer = { arrivals: -1, toldAtMs: -Infinity, isSlow: false };
    this.#readers = children.map((record) => ({ ...(known.get(record.id) ?? newcomer), record }));
    this.#group();
  }

  setRate(id: string, isSlow: boolean): void {
    for (const reader of this.#readers) if (reader.record.id === id) reader.isSlow = isSlow;
    this.#group();
  }

  arrived(): void {
    this.#arrivals++;
    this.#map = undefined;
  }

  /** Tells these children out of turn, or all, except those that have asked for slow maps. */
  announce(ids: ReadonlySet<string> | undefined, nowMs: number): void {
    for (const reader of this.#usual.items) if (!ids || ids.has(reader.record.id)) this.#tell(reader, nowMs);
  }

  /** Returns when to call again. */
  advance({ mapMs }: Pace, nowMs: number): number {
    const slowMs = Math.min(IDLE_MAP_MS, SLOW_PERIODS * mapMs);
    return Math.min(this.#usual.advance(mapMs, nowMs), this.#slow.advance(slowMs, nowMs));
  }

  #group(): void {
    this.#usual.items = this.#readers.filter(({ isSlow }) => !isSlow);
    this.#slow.items = this.#readers.filter(({ isSlow }) => isSlow);
  }

  #tell(reader: Reader, nowMs: number): void {
    if (reader.arrivals === this.#arrivals && nowMs - reader.toldAtMs < IDLE_MAP_MS) return;
    reader.arrivals = this.#arrivals;
    reader.toldAtMs = nowMs;
    const { first, run, bits } = (this.#map ??= this.#draw());
    const loadMs = Math.round(Math.min(MOST_LOAD_MS, this.#member.upload.debtMs()));
    const value: PullMessage = { first, run, bits, loadMs, holdsRequests: true };
    this.#member.send(reader.record, { $case: "pull", value });
  }

  #draw(): BufferMap {
    const { blocks } = this.#member;
    const run = this.#run;
    if (blocks.next - run.end > MAX_SPAN) run.first = run.end = blocks.next - MAX_SPAN;
    for (; run.end < blocks.next; run.end++) if (!blocks.get(run.end)) run.first = run.end + 1;
    return mapOf(blocks, Math.max(run.first, run.end - MAX_SPAN));
  }
}
