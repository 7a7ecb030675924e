import { delayOf, type Delays } from "./delays.ts";
import { percentOf, sum } from "./second.ts";

/** The percentage of its blocks that a well served edge has on time, as in Payberah's and Wang's experiments. */
export const WELL_SERVED = 99;

export interface Blocks {
  dueBlocks: number;
  onTimeBlocks: number;
}

/** What one edge was owed and got in the measured seconds. */
export interface EdgeMeasures extends Blocks {
  readonly group: string;
  seconds: number;
  /** The delays of the blocks that were on time. */
  readonly delays: Delays;
}

export interface GroupTotals {
  readonly name: string;
  /** The edges that had a block due, however soon they went. */
  readonly edges: number;
  readonly continuity: number | undefined;
  readonly wellServed: number | undefined;
}

export function continuityOf(counts: readonly Blocks[]): number | undefined {
  return percentOf(
    sum(counts, ({ onTimeBlocks }) => onTimeBlocks),
    sum(counts, ({ dueBlocks }) => dueBlocks),
  );
}

export function isWellServed(onTimeBlocks: number, dueBlocks: number): boolean {
  return 100 * onTimeBlocks >= WELL_SERVED * dueBlocks;
}

/** The percentage of the edges that were well served. */
export function wellServedOf(edgeMeasures: readonly EdgeMeasures[]): number | undefined {
  const served = edgeMeasures.filter(({ onTimeBlocks, dueBlocks }) => isWellServed(onTimeBlocks, dueBlocks));
  return percentOf(served.length, edgeMeasures.length);
}

export function groupsOf(edgeMeasures: readonly EdgeMeasures[], names: readonly string[]): GroupTotals[] {
  return [...new Set(names)].map((name) => {
    const members = edgeMeasures.filter(({ group }) => group === name);
    return { name, edges: members.length, continuity: continuityOf(members), wellServed: wellServedOf(members) };
  });
}

/** The least latency at which 99% of the edges were well served; nothing if they were not at the channel's own. */
export function leastLatencyMs(edgeMeasures: readonly EdgeMeasures[]): number | undefined {
  const most = (count: number): number => Math.ceil((WELL_SERVED * count) / 100);
  const needs = edgeMeasures.flatMap(({ delays, dueBlocks }) => delayOf(delays, most(dueBlocks)) ?? []);
  return needs.sort((a, b) => a - b)[most(edgeMeasures.length) - 1];
}
