import type { PullNote } from "../../../proto/generated/halocast/v1/pull.ts";
import type { Card } from "../card.ts";
import type { Member } from "../organising/organiser.ts";
import { MAX_SPAN, mapOf, type BufferMap } from "./buffer-map.ts";
import type { Pace } from "./pace.ts";

/** A map waits up to this share of its period for some other event to wake the edge. */
const SLACK = 0.25;
/** With nothing new, a map still goes this often, which tells the child that its supplier lives. */
export const IDLE_MAP_MS = 1000;
const MOST_LOAD_MS = 60_000;

interface Reader {
  card: Card;
  /** The count of arrivals that its last map showed. */
  arrivals: number;
  toldAtMs: number;
}

/**
 * Sends buffer maps to an edge's children, one child at a time. Each thus hears first of different blocks, which it
 * can then trade, and sees a load that counts the requests of those before it.
 */
export class Advertiser {
  readonly #member: Member;
  #readers: Reader[] = [];
  #turn = 0;
  #turnAtMs = -Infinity;
  #arrivals = 0;
  #map: BufferMap | undefined;
  /** The edge has had every block from `first` to just before `end`. */
  readonly #run: { first: number; end: number };

  constructor(member: Member) {
    this.#member = member;
    this.#run = { first: member.blocks.next, end: member.blocks.next };
  }

  serve(children: readonly Card[]): void {
    const known = new Map(this.#readers.map((reader) => [reader.card.id, reader]));
    this.#readers = children.map((card) => ({ arrivals: -1, toldAtMs: -Infinity, ...known.get(card.id), card }));
  }

  arrived(): void {
    this.#arrivals++;
    this.#map = undefined;
  }

  /** Tells these children out of turn, or all. */
  announce(ids: ReadonlySet<string> | undefined, nowMs: number): void {
    for (const reader of this.#readers) if (!ids || ids.has(reader.card.id)) this.#tell(reader, nowMs);
  }

  /** Returns when to call again. */
  advance({ mapMs }: Pace, nowMs: number): number {
    if (this.#readers.length === 0) return Infinity;
    const stepMs = mapMs / this.#readers.length;
    this.#turnAtMs = Math.max(this.#turnAtMs, nowMs - mapMs + stepMs);
    for (; this.#turnAtMs <= nowMs; this.#turnAtMs += stepMs) {
      this.#turn = (this.#turn + 1) % this.#readers.length;
      this.#tell(this.#readers[this.#turn] as Reader, nowMs);
    }
    return this.#turnAtMs + SLACK * (mapMs - stepMs);
  }

  #tell(reader: Reader, nowMs: number): void {
    if (reader.arrivals === this.#arrivals && nowMs - reader.toldAtMs < IDLE_MAP_MS) return;
    reader.arrivals = this.#arrivals;
    reader.toldAtMs = nowMs;
    const { first, run, bits } = (this.#map ??= this.#draw());
    const loadMs = Math.round(Math.min(MOST_LOAD_MS, this.#member.outflow.debtMs()));
    const value: PullNote = { first, run, bits, loadMs };
    this.#member.say(reader.card, { $case: "pull", value });
  }

  #draw(): BufferMap {
    const { blocks } = this.#member;
    const run = this.#run;
    if (blocks.next - run.end > MAX_SPAN) run.first = run.end = blocks.next - MAX_SPAN;
    for (; run.end < blocks.next; run.end++) if (!blocks.get(run.end)) run.first = run.end + 1;
    return mapOf(blocks, Math.max(run.first, run.end - MAX_SPAN));
  }
}
