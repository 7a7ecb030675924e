import type { DenyList, PreVote } from "../../../proto/generated/halocast/v1/session.ts";
import type { Credential } from "../../../common/model/credential.ts";
import { NO_VOTES } from "../protocol/vote-count.ts";
import type { VoteCount } from "../protocol/vote-count.ts";

/**
 * The peers that have a session with a standby source, and their pre-votes. The votes are counted in rounds: a new
 * round asks every peer again, and forgets the answers before it.
 *
 * Invariant: the count is of the peers that are here now, so a peer that opens session after session has one vote.
 */
export class StandbyPeers {
  /** By session. */
  readonly #peers = new Map<number, { readonly credential: Credential; vote?: PreVote }>();
  #denied = { revoked: new Set<string>(), blacklisted: new Set<string>(), leastGeneration: 0 };
  #counted: VoteCount = NO_VOTES;

  get sessions(): number[] {
    return [...this.#peers.keys()];
  }

  get counted(): VoteCount {
    return { ...this.#counted, peers: this.#peers.size };
  }

  /**
   * Takes the active source's deny list, and returns the sessions of the peers on it. They lack a registrar for a good
   * reason, and must have no vote.
   */
  deny({ revoked, blacklisted, leastGeneration }: DenyList): number[] {
    this.#denied = { revoked: new Set(revoked), blacklisted: new Set(blacklisted), leastGeneration };
    return [...this.#peers].flatMap(([session, { credential }]) => (this.isDenied(credential) ? session : []));
  }

  isDenied({ id, role, invitation, generation }: Credential): boolean {
    const { revoked, blacklisted, leastGeneration } = this.#denied;
    if (revoked.has(invitation) || generation < leastGeneration) return true;
    return role === "edge" && (revoked.has(id) || blacklisted.has(id));
  }

  add(session: number, credential: Credential): void {
    this.delete(session);
    this.#peers.set(session, { credential });
  }

  delete(session: number): void {
    const peer = this.#peers.get(session);
    if (peer?.vote) this.#count(peer.credential, peer.vote, -1);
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
    if (peer.vote) this.#count(peer.credential, peer.vote, -1);
    this.#count(peer.credential, (peer.vote = vote), 1);
  }

  /** Counts a Join at a standby, which only a peer that has no registrar sends there. */
  countJoin(): void {
    this.#counted = { ...this.#counted, withoutStream: this.#counted.withoutStream + 1 };
  }

  #count({ role }: Credential, { lacksRegistrar, lacksBlocks }: PreVote, sign: 1 | -1): void {
    const isEdge = role === "edge";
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
