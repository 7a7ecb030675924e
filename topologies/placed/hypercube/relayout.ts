import { backoffMs } from "../../../common/base/backoff.ts";
import type { Cube } from "./cube.ts";
import { arrange, crossingsOf, groupByZone } from "./zone-subcubes.ts";
import { byScore } from "./cube-peer.ts";

/** A review walks every link, so it waits for time to pass and for a share of the vertices to change hands. */
const REVIEW = { afterMs: 3000, changedShare: 0.02 };
/** The share of the links between zones that a new layout must save, since it gives every vertex new parents. */
const MIN_SAVING = 0.05;
const PAUSE = { firstMs: 10_000, longestMs: 60_000 };

/** Decides when to lay a cube out afresh, because joins and departures have scattered its zones. */
export class RelayoutSchedule {
  #reviewAtMs = 0;
  #reviewedChanges = 0;
  #layouts = 0;

  /** Takes the present layout as reviewed, so that only later changes can lead to a new one. */
  accept(cube: Cube): void {
    this.#reviewedChanges = cube.changes;
  }

  /** Reviews the layout if it is time to, and returns whether to make a new one now. */
  review(cube: Cube, nowMs: number): boolean {
    if (nowMs < this.#reviewAtMs || cube.changes - this.#reviewedChanges <= REVIEW.changedShare * cube.size)
      return false;
    this.#reviewedChanges = cube.changes;
    const isDue = isScattered(cube, nowMs);
    this.#reviewAtMs = nowMs + (isDue ? backoffMs(PAUSE, this.#layouts++) : REVIEW.afterMs);
    return isDue;
  }
}

function isScattered(cube: Cube, nowMs: number): boolean {
  if (groupByZone(cube).length < 2) return false;
  const { dimension } = cube;
  const present = new Map([...cube].map((edge) => [edge.vertex ?? 0, edge]));
  const fresh = arrange(dimension, byScore(cube, nowMs));
  return crossingsOf(dimension, fresh) <= (1 - MIN_SAVING) * crossingsOf(dimension, present);
}
