import { inject } from "vitest";
import { TOPOLOGY_NAMES } from "../../topologies/index.ts";

/** Whether this is `npm run test:full`, in which every topology meets every fault, with more edges. */
export const IS_FULL = inject("isFull") === true;

/** The topologies in which a long test runs: those that are named, or all of them in `npm run test:full`. */
export const topologiesOr = (...usual) => (IS_FULL ? TOPOLOGY_NAMES : usual);

export const EDGES = IS_FULL ? 12 : 6;

/** Edges that organise themselves are placed in trees for their first 8 s. */
export const BOOTSTRAP_SECONDS = 9;
