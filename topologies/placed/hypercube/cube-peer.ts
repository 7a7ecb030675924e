import type { Participant } from "../../contract/topology.ts";

/** The upload that a vertex needs, in streams. An edge keeps its vertex with a little less, by using its headroom. */
const VERTEX_STREAMS = { toEnter: 1, toStay: 0.985 };
/** More upload or age than this does not raise an edge's score. */
const ENOUGH = { streams: 4, ageMs: 600_000 };
/** Edges whose delays are all far under this count as equally near. */
const NEAR_MS = 40;

export function canHoldVertex(streams: number): boolean {
  return streams >= VERTEX_STREAMS.toEnter;
}

/** An edge in the cube or outside it. `Hypercube` writes its fields, except for `vertex` and `isCutOff`. */
export class CubePeer {
  participant: Participant;
  vertex: number | undefined;
  /** For a vertex, its hops from the cloud on each stripe. */
  hops: readonly number[] = [];
  /** The greatest of `hops`, in the overflow trees' slower hops. Absent if the vertex is too far to seed them. */
  seederHops: number | undefined;
  /** The least delay that was measured. The rest is queueing, which depends on the edge's place in the cube. */
  delayMs: number | undefined;
  /** Whether its links have failed too often, or too many of them, for it to occupy a vertex now. */
  isCutOff = false;
  /** Whether its NAT lets it be linked to every vertex. */
  isInNatClass = true;

  constructor(participant: Participant) {
    this.participant = participant;
  }

  get id(): string {
    return this.participant.id;
  }

  get zone(): string {
    return this.participant.zone;
  }

  get isEligible(): boolean {
    const { streams } = this.participant;
    const hasUpload = this.vertex === undefined ? canHoldVertex(streams) : streams >= VERTEX_STREAMS.toStay;
    return hasUpload && this.isInNatClass && !this.isCutOff;
  }

  /** The upload that a vertex offers to the overflow trees, in streams. */
  get spareStreams(): number {
    return Math.max(0, this.participant.streams * this.participant.offeredShare - 1);
  }

  ageMs(nowMs: number): number {
    return nowMs - this.participant.joinedAtMs;
  }

  /** How much of the swarm should depend on this edge. Age counts, since a peer that has stayed tends to stay. */
  score(nowMs: number): number {
    const strength = Math.min(ENOUGH.streams, this.participant.streams);
    const ageMs = Math.min(ENOUGH.ageMs, Math.max(1000, this.ageMs(nowMs)));
    return (strength * Math.sqrt(ageMs)) / (NEAR_MS + (this.delayMs ?? NEAR_MS));
  }
}

/** Sorts edges by score, the best first. */
export function byScore(edges: Iterable<CubePeer>, nowMs: number): CubePeer[] {
  return [...edges].sort((a, b) => b.score(nowMs) - a.score(nowMs));
}
