import type { Lineage } from "../../../proto/generated/halocast/v1/market.ts";
import type { Feed } from "../../../proto/generated/halocast/v1/session.ts";
import type { PeerRecord } from "../../../common/model/peer-record.ts";

/** A parent must send this share of its stripe. */
const LEAST_SHARE = 2 / 3;
/**
 * How much of the stripe may be owed beyond that, in time and at least in blocks. A starving edge warns its children
 * before they would blame it, so only the one below the fault moves.
 */
const OWED = { toWarn: { ms: 350, blocks: 1.5 }, toLeave: { ms: 1000, blocks: 3.5 } };

/** What the registrar gives an edge on a stripe: the root's feed, a loan, or a feed that stands in for its parent's. */
type Given = "root" | "loan" | "store" | "placed";

/** An edge's place in the tree of one stripe. */
export class Branch {
  readonly stripe: number;
  given: Given | undefined;
  parent: PeerRecord | undefined;
  grandparent: PeerRecord | undefined;
  /** Since when it has had no parent, or one that leads to no root. */
  adriftSinceMs: number | undefined;
  /** It has asked for the cloud. */
  isWanting = false;
  #path: readonly number[] = [];
  #isParentRooted = false;
  #owedBlocks = 0;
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
    return this.#isCloudFed || (this.#isParentRooted && !this.#owes(OWED.toWarn));
  }

  /** Its hops from the cloud, or 0 if it takes no children now. */
  get cost(): number {
    return this.isRooted && (this.parent || this.#isCloudFed) ? this.path.length + 1 : 0;
  }

  get isFallbackFeed(): boolean {
    return this.given === "loan" || this.given === "store";
  }

  get isParentRooted(): boolean {
    return this.parent !== undefined && this.#isParentRooted;
  }

  /** Its parent says that all is well, and sends too little. */
  get isCheated(): boolean {
    return this.isParentRooted && this.given !== "placed" && this.#owes(OWED.toLeave);
  }

  impose(feed: Feed | undefined): void {
    if (this.given === "placed" && !feed) this.forgive();
    if (!feed) this.given = undefined;
    else if (feed.isFallback) this.given = feed.parent?.role === "store" ? "store" : "loan";
    else this.given = feed.urgent ? "root" : "placed";
    if (this.#isCloudFed || (!this.parent && this.given === "store")) this.uproot();
  }

  adopt(parent: PeerRecord, lineage: Lineage, grandparent: PeerRecord | undefined): void {
    this.parent = parent;
    this.isWanting = false;
    this.#isParentRooted = false;
    this.descend(lineage, grandparent);
  }

  descend({ path, isRooted }: Lineage, grandparent: PeerRecord | undefined): void {
    if (isRooted && !this.#isParentRooted) this.forgive();
    this.#path = path;
    this.#isParentRooted = isRooted;
    this.grandparent = grandparent;
  }

  orphan(): void {
    this.parent = undefined;
  }

  uproot(): void {
    this.#isParentRooted = false;
    if (this.#path.length > 0) this.#path = [];
  }

  /** The stream has gone on by so many blocks of each stripe. */
  expect(blocks: number, blocksPerMs: number): void {
    this.#blocksPerMs = blocksPerMs;
    const mostBlocks = 2 * this.#blocks(OWED.toLeave);
    if (this.isParentRooted) this.#owedBlocks = Math.min(mostBlocks, this.#owedBlocks + LEAST_SHARE * blocks);
  }

  /** Clears what the parent owes, and gives it some credit, since the first blocks of a link take a while. */
  forgive(): void {
    this.#owedBlocks = -this.#blocks(OWED.toWarn);
  }

  pushedBy(id: string): void {
    if (this.#owedBlocks > 0 && (id === this.parent?.id || this.given === "placed"))
      this.#owedBlocks = Math.max(0, this.#owedBlocks - 1);
  }

  get #isCloudFed(): boolean {
    return !this.parent && (this.given === "root" || this.given === "loan");
  }

  #owes(limit: (typeof OWED)["toWarn"]): boolean {
    return this.#owedBlocks > this.#blocks(limit);
  }

  #blocks({ ms, blocks }: (typeof OWED)["toWarn"]): number {
    return Math.max(blocks, ms * this.#blocksPerMs);
  }
}
