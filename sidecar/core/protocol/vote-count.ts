/** The count of one round of pre-votes at a standby source. */
export interface VoteCount {
  readonly round: number;
  /** The peers that have a session with the standby, and those of them that have answered. */
  readonly peers: number;
  readonly votes: number;
  /** The peers that lack blocks or a registrar. */
  readonly withoutStream: number;
  /** The edges and the cloud pods that lack a registrar. */
  readonly cutOffEdges: number;
  readonly cutOffPods: number;
}

export const NO_VOTES: VoteCount = { round: 0, peers: 0, votes: 0, withoutStream: 0, cutOffEdges: 0, cutOffPods: 0 };
