import type { Participant } from "../../contract/topology.ts";

/** A vertex uploads one stream. An edge that has one keeps it a little under that, on its upload's headroom. */
const VERTEX_STREAMS = { toEnter: 1, toStay: 0.985 };
/** More upload or age than this makes an edge no safer to depend on. */
const ENOUGH = { streams: 4, ageMs: 600_000 };
/** Edges whose delays are all far under this count as equally near. */
const NEAR_MS = 40;

export function canHoldVertex(streams: number): boolean {
  return streams >= VERTEX_STREAMS.toEnter;
}

/** An edge of a hypercube channel, in the cube or outside it. */
export class CubePeer {
  participant: Participant;
  vertex: number | undefined;
  /** A vertex's distance from the cloud on each stripe. */
  hops: readonly number[] = [];
  /** The furthest of those, in the fringe's slower hops; absent if that leaves no time to lend. */
  seederHops: number | undefined;
  /** The least that was measured, since an edge's place in the cube decides how much queues on its uplink. */
  delayMs: number | undefined;
  /** Its links have failed too often, or too many of them, for it to hold a vertex now. */
  isCutOff = false;
  /** It can be linked to every vertex. */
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
    return (
      this.isInNatClass &&
      !this.isCutOff &&
      (this.vertex === undefined ? canHoldVertex(streams) : streams >= VERTEX_STREAMS.toStay)
    );
  }

  /** What a vertex offers to edges outside the cube. */
  get spareStreams(): number {
    return Math.max(0, this.participant.streams * this.participant.offeredShare - 1);
  }

  ageMs(nowMs: number): number {
    return nowMs - this.participant.joinedAtMs;
  }

  /** How much of the swarm should depend on it. A peer that has stayed long tends to stay longer. */
  score(nowMs: number): number {
    const strength = Math.min(ENOUGH.streams, this.participant.streams);
    const ageMs = Math.min(ENOUGH.ageMs, Math.max(1000, this.ageMs(nowMs)));
    return (strength * Math.sqrt(ageMs)) / (NEAR_MS + (this.delayMs ?? NEAR_MS));
  }
}

/** The best first. */
export function byScore(edges: Iterable<CubePeer>, nowMs: number): CubePeer[] {
  return [...edges].sort((a, b) => b.score(nowMs) - a.score(nowMs));
}
