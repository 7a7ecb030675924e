/** A need counts as changed once it has risen or fallen by this factor, since each change moves children in every swarm. */
const TOLERANCE = 1.25;
/** Shares are rounded down to this many parts, so that rounding errors never take their sum over 1. */
const PARTS = 4096;

/** One swarm's claim to a share of the upload. */
export interface UploadClaim {
  /** The swarm's share of the upload, from 0 to 1. While the swarm is not in use, it is the share that it would get. */
  readonly share: number;
  /** Sets the bitrate that the swarm carries, or 0 if that is unknown, and whether it uses any upload now. */
  setNeed(bitrateBps: number, isInUse?: boolean): void;
  release(): void;
}

interface Claim {
  bitrateBps: number;
  isInUse: boolean;
  share: number;
  readonly onShare: (share: number) => void;
}

/**
 * Divides one process's upload among the swarms that it takes or lends to, in proportion to their bitrates. Each swarm
 * can then pass on the same number of copies, and none can take another's upload.
 *
 * Invariant: the shares of the claims that are in use add up to at most 1.
 */
export class UploadShares {
  readonly #claims = new Set<Claim>();

  /** Adds a swarm that is not in use yet. `onShare` is called whenever its share changes. */
  claim(onShare: (share: number) => void): UploadClaim {
    const claim = { bitrateBps: 0, isInUse: false, share: 0, onShare };
    this.#claims.add(claim);
    claim.share = this.#shareOf(claim);
    return {
      get share() {
        return claim.share;
      },
      setNeed: (bitrateBps, isInUse = bitrateBps > 0) => {
        const hasMoved = bitrateBps > TOLERANCE * claim.bitrateBps || TOLERANCE * bitrateBps < claim.bitrateBps;
        if (!hasMoved && isInUse === claim.isInUse) return;
        Object.assign(claim, { bitrateBps, isInUse });
        this.#divide();
      },
      release: () => {
        this.#claims.delete(claim);
        this.#divide();
      },
    };
  }

  #divide(): void {
    const changed = [...this.#claims].filter((claim) => {
      const before = claim.share;
      return (claim.share = this.#shareOf(claim)) !== before;
    });
    for (const claim of changed) claim.onShare(claim.share);
  }

  /** A swarm whose bitrate is unknown is taken to be like the others. */
  #shareOf(claim: Claim): number {
    const sharing = [...this.#claims].filter((other) => other.isInUse || other === claim);
    const known = sharing.map(({ bitrateBps }) => bitrateBps).filter((bps) => bps > 0);
    const meanBps = known.length > 0 ? known.reduce((sum, bps) => sum + bps) / known.length : 1;
    return Math.floor((PARTS * (claim.bitrateBps || meanBps)) / (meanBps * sharing.length)) / PARTS;
  }
}
