import type { PreVote } from "../../../proto/generated/halocast/v1/session.ts";
import type { Credential } from "../../../common/model/credential.ts";
import { NO_VOTES } from "../protocol/vote-count.ts";
import type { VoteCount } from "../protocol/vote-count.ts";

/**
 * The peers that have a session with a standby source, and their pre-votes. The votes are counted in rounds: a new
 * round asks every peer again, and forgets the answers before it.
 */
export class StandbyPeers {
  /** By session. */
  readonly #peers = new Map<number, { readonly isEdge: boolean; vote?: PreVote }>();
  #counted: VoteCount = NO_VOTES;

  get sessions(): number[] {
    return [...this.#peers.keys()];
  }

  get counted(): VoteCount {
    return { ...this.#counted, peers: this.#peers.size };
  }

  add(session: number, { role }: Credential): void {
    this.#peers.set(session, { isEdge: role === "edge" });
  }

  delete(session: number): void {
    this.#peers.delete(session);
  }

  beginRound(round: number): void {
    this.#counted = { ...NO_VOTES, round };
    for (const peer of this.#peers.values()) delete peer.vote;
  }

  /** Counts a vote in place of the peer's last one in this round. */
  vote(session: number, vote: PreVote): void {
    const peer = this.#peers.get(session);
    if (!peer) return;
    if (peer.vote) this.#count(peer.isEdge, peer.vote, -1);
    this.#count(peer.isEdge, (peer.vote = vote), 1);
  }

  /** Counts a Join at a standby, which only a peer that has no registrar sends there. */
  countJoin(): void {
    this.#counted = { ...this.#counted, withoutStream: this.#counted.withoutStream + 1 };
  }

  #count(isEdge: boolean, { lacksRegistrar, lacksBlocks }: PreVote, sign: 1 | -1): void {
    const { votes, withoutStream, cutOffEdges, cutOffPods } = this.#counted;
    this.#counted = {
      ...this.#counted,
      votes: votes + sign,
      withoutStream: withoutStream + sign * Number(lacksRegistrar || lacksBlocks),
      cutOffEdges: cutOffEdges + sign * Number(lacksRegistrar && isEdge),
      cutOffPods: cutOffPods + sign * Number(lacksRegistrar && !isEdge),
    };
  }
}
