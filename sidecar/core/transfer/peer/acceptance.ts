import type { TransferPlan } from "../../../../proto/generated/halocast/v1/transfer.ts";
import { meanPieceBytes, type Context } from "./context.ts";
import type { Inlink } from "./inlink.ts";
import type { Uploader } from "./uploader.ts";

/** A receiver accepts pieces this far ahead of its download allowance, since they take a while to come. */
const DOWNLOAD_LEAD = { ms: 100, pieces: 3 };
/** The most pieces that a receiver has accepted and not stored, which bounds its memory. */
const MAX_EXPECTED = 512;
/** An angel takes a piece only if at least this part of its receivers want it. */
const WANTED_PART = 0.7;
/** An angel keeps enough work to last while it fetches this many pieces in a row. */
const ANGEL_LEAD_FETCHES = 6;

/** Decides whether a peer takes a piece that it lacks, and whether it can take one now. */
export class Acceptance {
  readonly #context: Context;
  readonly #uploader: Uploader;
  #outsideSenders = new Set<string>();
  #siteReceivers = new Set<string>();

  constructor(context: Context, uploader: Uploader) {
    this.#context = context;
    this.#uploader = uploader;
  }

  follow({ outsideSenders, siteReceivers }: TransferPlan): void {
    this.#outsideSenders = new Set(outsideSenders);
    this.#siteReceivers = new Set(siteReceivers);
  }

  /** An angel refuses what it could forward to few. An edge refuses to bring in what its site has, unless it is starved. */
  refuses(link: Inlink, piece: number, isStarved: boolean): boolean {
    const { links } = this.#uploader;
    if (this.#context.role === "angel") {
      const edges = links.filter(({ isToAngel, grant }) => !isToAngel && ((grant?.share ?? 0) & (1 << piece)) !== 0);
      const wanting = edges.filter(({ unwanted }) => !unwanted.has(piece)).length;
      return wanting < Math.max(2, (isStarved ? 0.5 : 1) * WANTED_PART * edges.length);
    }
    if (isStarved || !this.#outsideSenders.has(link.sender.id)) return false;
    return links.some(({ peer, unwanted }) => this.#siteReceivers.has(peer.id) && unwanted.has(piece));
  }

  /**
   * When the peer can next accept a piece, or Infinity if that waits for some event. `expected` counts the pieces that
   * it has accepted and not stored, and `fetchMs` is how long one takes to come.
   */
  openAtMs(expected: number, fetchMs: number, nowMs: number): number {
    const { role, store, allowances } = this.#context;
    if (store.problem || expected >= MAX_EXPECTED) return Infinity;
    if (role === "angel") {
      // An angel takes only what it can soon forward. More would delay the pieces that it has promised.
      const fanOut = this.#uploader.links.filter(({ isToAngel }) => !isToAngel).length;
      const work = this.#uploader.backlog(nowMs) + expected * fanOut;
      if (fanOut < 2 || allowances.upload.bps(nowMs) === 0) return Infinity;
      if (work > 2 + ANGEL_LEAD_FETCHES * fetchMs * this.#uploader.piecesPerMs(nowMs)) return Infinity;
    }
    const pieceMs = (8000 * meanPieceBytes(store)) / Math.max(1, allowances.download.bps(nowMs));
    return allowances.download.openAtMs(nowMs) - DOWNLOAD_LEAD.ms - DOWNLOAD_LEAD.pieces * pieceMs;
  }
}
