import type { AncestorPath } from "../../../proto/generated/halocast/v1/market.ts";
import type { Feed } from "../../../proto/generated/halocast/v1/session.ts";
import type { PeerRecord } from "../../../common/model/peer-record.ts";

/** The share of a stripe that a parent must send. Whatever it falls short by adds to its deficit. */
const LEAST_SHARE = 2 / 3;
/**
 * The limits of the deficit, in time and at least in blocks. A starved edge warns its children before they would leave
 * it, so only the edge directly below the fault moves.
 */
const DEFICIT = { toWarn: { ms: 350, blocks: 1.5 }, toLeave: { ms: 1000, blocks: 3.5 } };

/** The registrar's feed on a stripe: as its root, as a fallback from a pod or the store, or in the bootstrap tree. */
type Assignment = "root" | "fallback" | "store" | "bootstrap";

/**
 * An edge's place in the tree of one stripe. `Buyer` alone changes its parent and the fields of the search for one.
 *
 * Invariant: `path` never includes this edge. It is replaced and never changed, so `Seller` can compare it by identity.
 */
export class TreePosition {
  readonly stripe: number;
  assignment: Assignment | undefined;
  parent: PeerRecord | undefined;
  grandparent: PeerRecord | undefined;
  /** Since when the edge has had no parent, or one that is too deep or leads to no root. */
  detachedSinceMs: number | undefined;
  wantsFallback = false;
  pendingBid: { to: PeerRecord; untilMs: number } | undefined;
  /** Edges that are likely to have room, the likeliest last. */
  referrals: PeerRecord[] = [];
  /** The last grandparent that the edge has considered bidding at. */
  climbedTo: string | undefined;
  #path: readonly number[] = [];
  #isParentRooted = false;
  #deficitBlocks = 0;
  #blocksPerMs = 0;

  constructor(stripe: number) {
    this.stripe = stripe;
  }

  /** The serials of the edge's ancestors, from the root down. */
  get path(): readonly number[] {
    return this.#path;
  }

  /** Whether blocks reach the edge. An orphan still counts as rooted, or each move would disturb its whole subtree. */
  get isRooted(): boolean {
    return this.#isCloudFed || (this.#isParentRooted && !this.#exceeds(DEFICIT.toWarn));
  }

  /** The edge's hops from the cloud, or 0 if it takes no children now. */
  get cost(): number {
    return this.isRooted && (this.parent || this.#isCloudFed) ? this.path.length + 1 : 0;
  }

  get isFallbackFeed(): boolean {
    return this.assignment === "fallback" || this.assignment === "store";
  }

  get isParentRooted(): boolean {
    return this.parent !== undefined && this.#isParentRooted;
  }

  /** Whether the parent claims to be rooted and yet sends too little. */
  get isUnderServed(): boolean {
    return this.isParentRooted && this.assignment !== "bootstrap" && this.#exceeds(DEFICIT.toLeave);
  }

  assign(feed: Feed | undefined): void {
    if (this.assignment === "bootstrap" && !feed) this.resetDeficit();
    if (!feed) this.assignment = undefined;
    else if (feed.isFallback) this.assignment = feed.parent?.role === "store" ? "store" : "fallback";
    else this.assignment = feed.urgent ? "root" : "bootstrap";
    if (this.#isCloudFed || (!this.parent && this.assignment === "store")) this.clearPath();
  }

  adopt(parent: PeerRecord, ancestors: AncestorPath, grandparent: PeerRecord | undefined): void {
    this.parent = parent;
    this.wantsFallback = false;
    this.#isParentRooted = false;
    this.setPath(ancestors, grandparent);
  }

  setPath({ path, isRooted }: AncestorPath, grandparent: PeerRecord | undefined): void {
    if (isRooted && !this.#isParentRooted) this.resetDeficit();
    this.#path = path;
    this.#isParentRooted = isRooted;
    this.grandparent = grandparent;
  }

  orphan(): void {
    this.parent = undefined;
  }

  clearPath(): void {
    this.#isParentRooted = false;
    if (this.#path.length > 0) this.#path = [];
  }

  /** Adds to the parent's deficit, since the stream has advanced by so many blocks of each stripe. */
  expect(blocks: number, blocksPerMs: number): void {
    this.#blocksPerMs = blocksPerMs;
    const mostBlocks = 2 * this.#blocks(DEFICIT.toLeave);
    if (this.isParentRooted) this.#deficitBlocks = Math.min(mostBlocks, this.#deficitBlocks + LEAST_SHARE * blocks);
  }

  /** Clears the parent's deficit and gives it a head start, since the first blocks of a link take a while. */
  resetDeficit(): void {
    this.#deficitBlocks = -this.#blocks(DEFICIT.toWarn);
  }

  onPush(id: string): void {
    if (this.#deficitBlocks > 0 && (id === this.parent?.id || this.assignment === "bootstrap"))
      this.#deficitBlocks = Math.max(0, this.#deficitBlocks - 1);
  }

  get #isCloudFed(): boolean {
    return !this.parent && (this.assignment === "root" || this.assignment === "fallback");
  }

  #exceeds(limit: (typeof DEFICIT)["toWarn"]): boolean {
    return this.#deficitBlocks > this.#blocks(limit);
  }

  #blocks({ ms, blocks }: (typeof DEFICIT)["toWarn"]): number {
    return Math.max(blocks, ms * this.#blocksPerMs);
  }
}
