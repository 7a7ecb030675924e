// The least time in which a swarm can distribute files, and the angels that a deadline needs (Sweha, theorem 1).

/** What a swarm has still to do, and the upload that it has without angels. */
export interface Workload {
  /** The edges that lack something, and the bytes that they lack together. */
  readonly edges: number;
  readonly lackingBytes: number;
  /** The bytes that no edge has, which the source must send once. */
  readonly unsentBytes: number;
  /** The time that the slowest edge needs for what it lacks, or 0 if no download is limited. */
  readonly slowestMs: number;
  readonly sourceBps: number;
  /** The upload of the source and all edges together. */
  readonly swarmBps: number;
}

/** The three terms of the bound: the source's upload, the slowest download, and everybody's upload together. */
export type Term = "Source" | "SlowestEdge" | "Upload";

export const TERMS: Readonly<Record<Term, string>> = {
  Source: "the source's upload",
  SlowestEdge: "the slowest edge's download",
  Upload: "the upload of the source and the edges together",
};

export interface Bound {
  readonly ms: number;
  readonly term: Term;
}

export interface Links {
  readonly uploadBps: number;
  readonly downloadBps?: number | undefined;
}

/** The time that so many bytes take at a rate. No bytes take no time, even at a rate of 0. */
export function transferMs(bytes: number, bps: number): number {
  return bytes > 0 ? (8000 * bytes) / bps : 0;
}

/** The workload of the thesis, in which every edge begins with nothing. */
export function freshWorkload(bytes: number, sourceBps: number, edges: readonly Links[]): Workload {
  const downloadBps = edges.reduce((least, edge) => Math.min(least, edge.downloadBps ?? Infinity), Infinity);
  return {
    edges: edges.length,
    lackingBytes: edges.length * bytes,
    unsentBytes: bytes,
    slowestMs: transferMs(bytes, downloadBps),
    sourceBps,
    swarmBps: edges.reduce((sum, edge) => sum + edge.uploadBps, sourceBps),
  };
}

/** The part of the angels' upload that is a gain. An angel must be sent each piece that it sends to the n edges. */
export function angelYield(edges: number): number {
  return edges > 1 ? 1 - 1 / edges : 0;
}

/** The time that no scheme can beat, with this much upload from all angels together. */
export function boundOf(workload: Workload, angelBps = 0): Bound {
  const { edges, lackingBytes, swarmBps } = workload;
  const floor = floorOf(workload);
  const ms = transferMs(lackingBytes, swarmBps + angelBps * angelYield(edges));
  return ms > floor.ms ? { ms, term: "Upload" } : floor;
}

/** The time that no amount of angels can beat. */
export function floorOf({ unsentBytes, sourceBps, slowestMs }: Workload): Bound {
  const sourceMs = transferMs(unsentBytes, sourceBps);
  return slowestMs > sourceMs ? { ms: slowestMs, term: "SlowestEdge" } : { ms: sourceMs, term: "Source" };
}

/** The least upload of all angels together that finishes in this time, or as soon after it as is possible. */
export function angelBpsFor(workload: Workload, ms: number): number {
  const { edges, lackingBytes, swarmBps } = workload;
  if (edges < 2 || lackingBytes <= 0) return 0;
  const neededBps = (8000 * lackingBytes) / Math.max(ms, floorOf(workload).ms);
  return Math.max(0, neededBps - swarmBps) / angelYield(edges);
}
