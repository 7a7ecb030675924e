import { meanPieceBytes, type Context } from "./context.ts";
import type { Outlink } from "./outlink.ts";
import { PiecePicker } from "./piece-picker.ts";

/** An edge has enough to pass round while it lacks these pieces, and as many as it sends, or the source sends it, in this time. */
const LEAD = { pieces: 24, ms: 1500 };
/** An offer goes to the neediest of this many receivers that are drawn. */
const DRAWS = 4;

/** Decides which receiver is offered which piece. Each role has its rule. */
export class Offers {
  readonly picker: PiecePicker;
  readonly #context: Context;
  readonly #made = new Map<Outlink, number[]>();

  constructor(context: Context) {
    this.#context = context;
    this.picker = new PiecePicker(context.held, context.random);
  }

  /** Offers up to `count` pieces on these links, in runs of `batch`. */
  make(links: readonly Outlink[], count: number, batch: number, nowMs: number): void {
    let open = links.filter((link) => link.room > 0);
    let left = count;
    const firstNew = this.#context.role === "source" ? this.picker.firstNew() : undefined;
    if (firstNew !== undefined) {
      const takers = this.#isSwarmBehind(links, firstNew, nowMs) ? open.filter(({ isToAngel }) => isToAngel) : open;
      left = this.#offerNew(takers, count, batch, nowMs);
      if (this.picker.firstNew() !== undefined) open = open.filter(({ isToAngel }) => !isToAngel);
    }
    while (left > 0 && open.length > 0) {
      const link = this.#neediest(open);
      let piece: number | undefined;
      for (let run = 0; run < batch && left > 0; run++, left--) {
        piece = link.room > 0 ? this.picker.pick(link, piece) : undefined;
        if (piece === undefined) {
          open.splice(open.indexOf(link), 1);
          break;
        }
        this.#offer(link, piece, nowMs);
      }
    }
  }

  /**
   * Offers a piece to every receiver that wants it, as an angel does. The receivers then refuse it from each other, so
   * the angel uploads it many times for one download.
   */
  broadcast(links: readonly Outlink[], piece: number, nowMs: number): void {
    for (const link of links) {
      const isWanted = (link.wantedIn(piece >>> 5) & (link.grant?.share ?? 0) & (1 << piece)) !== 0;
      if (isWanted && !link.isBusy) this.#offer(link, piece, nowMs);
    }
  }

  /** Sends what has been offered since the last call, in one message for each link. */
  flush(): void {
    for (const [link, offers] of this.#made) {
      const message = { offers, pages: 0, page: undefined, piece: undefined };
      this.#context.act({ type: "tellReceiver", link: link.id, message });
    }
    this.#made.clear();
  }

  /**
   * The source brings in new pieces as fast as the swarm spreads them, and no faster, because an angel is of use only
   * while some piece is new. Angels come first, since they ask for no more than they can forward, and edges take turns
   * in proportion to their uploads. Returns how many offers are left to make.
   */
  #offerNew(open: readonly Outlink[], count: number, batch: number, nowMs: number): number {
    let left = count;
    let link: Outlink | undefined;
    for (let piece = this.picker.firstNew(); piece !== undefined && left > 0; piece = this.picker.firstNew()) {
      const canTake = ({ room, described }: Outlink): boolean => room > 0 && piece < described;
      if (!link || !canTake(link) || link.isToAngel || (count - left) % batch === 0)
        link = nextInTurn(open.filter(canTake));
      if (!link) break;
      link.turn += 1 / Math.max(1, link.grant?.uploadBps ?? 0);
      // An angel puts off many offers, so its first does not take the place of one to an edge.
      if (!link.isToAngel || link.offers.length > 0) left--;
      this.#offer(link, piece, nowMs);
    }
    return left;
  }

  /** Whether most edges have enough to pass round. One that is ahead must not take the source's upload from them. */
  #isSwarmBehind(links: readonly Outlink[], piece: number, nowMs: number): boolean {
    const piecesPerBps = LEAD.ms / 8000 / meanPieceBytes(this.#context.store);
    const edges = links.filter(({ isToAngel }) => !isToAngel);
    const sourceBps = this.#context.allowances.upload.bps(nowMs) / edges.length;
    const behind = edges.filter((link) =>
      this.picker.wantsBefore(
        link,
        piece,
        LEAD.pieces + piecesPerBps * Math.max(sourceBps, link.grant?.uploadBps ?? 0),
      ),
    );
    return 2 * behind.length > edges.length;
  }

  /** The receiver that lacks most, of a few random ones. If all senders chose the very neediest, their offers would collide. */
  #neediest(open: readonly Outlink[]): Outlink {
    // What this sender has sent counts too, so a receiver gains little by claiming to have nothing.
    const progressOf = (link: Outlink): number => (link.isToAngel ? 0 : Math.max(link.unwanted.size, link.sentPieces));
    const draw = (): Outlink => open[Math.floor(this.#context.random() * open.length)] as Outlink;
    let best = draw();
    for (let draws = 1; draws < DRAWS; draws++) {
      const other = draw();
      if (progressOf(other) < progressOf(best)) best = other;
    }
    return best;
  }

  #offer(link: Outlink, piece: number, nowMs: number): void {
    link.unwanted.add(piece);
    link.offers.push({ piece, atMs: nowMs });
    const made = this.#made.get(link);
    if (made) made.push(piece);
    else this.#made.set(link, [piece]);
  }
}

function nextInTurn(links: readonly Outlink[]): Outlink | undefined {
  const rankOf = ({ isToAngel, offers, turn, grant }: Outlink): number => {
    // An angel is offered one piece at a time, since it may be about to say that it is busy.
    if (isToAngel) return offers.length === 0 ? -1 : Infinity;
    return turn + 1 / Math.max(1, grant?.uploadBps ?? 0);
  };
  return links.reduce<Outlink | undefined>(
    (best, link) => (!best || rankOf(link) < rankOf(best) ? link : best),
    undefined,
  );
}
