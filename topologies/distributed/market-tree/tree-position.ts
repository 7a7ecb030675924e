import type { AncestorPath } from "../../../proto/generated/halocast/v1/market.ts";
import type { Feed } from "../../../proto/generated/halocast/v1/session.ts";
import type { PeerRecord } from "../../../common/model/peer-record.ts";

/** A parent must send this share of its stripe. */
const LEAST_SHARE = 2 / 3;
/**
 * How much of the stripe may be owed beyond that, in time and at least in blocks. A starving edge warns its children
 * before they would blame it, so only the one below the fault moves.
 */
const DEFICIT = { toWarn: { ms: 350, blocks: 1.5 }, toLeave: { ms: 1000, blocks: 3.5 } };

/** What the registrar gives an edge on a stripe: the root's feed, a loan, or a feed that stands in for its parent's. */
type Assignment = "root" | "fallback" | "store" | "bootstrap";

/** An edge's place in the tree of one stripe. */
export class TreePosition {
  readonly stripe: number;
  assignment: Assignment | undefined;
  parent: PeerRecord | undefined;
  grandparent: PeerRecord | undefined;
  /** Since when it has had no parent, or one that leads to no root. */
  detachedSinceMs: number | undefined;
  /** It has asked for the cloud. */
  wantsFallback = false;
  #path: readonly number[] = [];
  #isParentRooted = false;
  #deficitBlocks = 0;
  #blocksPerMs = 0;

  constructor(stripe: number) {
    this.stripe = stripe;
  }

  /** The serials of its ancestors, from the root down. */
  get path(): readonly number[] {
    return this.#path;
  }

  /** An orphan still counts as rooted while it looks for a parent, or each move would shake its whole subtree. */
  get isRooted(): boolean {
    return this.#isCloudFed || (this.#isParentRooted && !this.#exceeds(DEFICIT.toWarn));
  }

  /** Its hops from the cloud, or 0 if it takes no children now. */
  get cost(): number {
    return this.isRooted && (this.parent || this.#isCloudFed) ? this.path.length + 1 : 0;
  }

  get isFallbackFeed(): boolean {
    return this.assignment === "fallback" || this.assignment === "store";
  }

  get isParentRooted(): boolean {
    return this.parent !== undefined && this.#isParentRooted;
  }

  /** Its parent says that all is well, and sends too little. */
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

  /** The stream has gone on by so many blocks of each stripe. */
  expect(blocks: number, blocksPerMs: number): void {
    this.#blocksPerMs = blocksPerMs;
    const mostBlocks = 2 * this.#blocks(DEFICIT.toLeave);
    if (this.isParentRooted) this.#deficitBlocks = Math.min(mostBlocks, this.#deficitBlocks + LEAST_SHARE * blocks);
  }

  /** Clears what the parent owes, and gives it some credit, since the first blocks of a link take a while. */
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
