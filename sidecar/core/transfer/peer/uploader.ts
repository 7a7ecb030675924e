import {
  LinkFault_Kind,
  OfferAnswer,
  type LinkGrant,
  type ReceiverMessage,
  type TransferPlan,
} from "../../../../proto/generated/halocast/v1/transfer.ts";
import { Queue } from "../../../../common/base/queue.ts";
import { Smoothed } from "../../../../common/base/smoothed.ts";
import { MAX_RECEIVERS, stallMsAt } from "../limits.ts";
import { Bitmap } from "./bitmap.ts";
import type { Context } from "./context.ts";
import { Offers } from "./offers.ts";
import { Outlink } from "./outlink.ts";
import { Uplink } from "./uplink.ts";

/** How long a link may wait for its grant, or finish its pieces once the grant is withdrawn. */
const UNGRANTED_MS = 3000;
/**
 * The pieces that are kept accepted and ready, so that the uplink does not idle when several offers in a row are refused.
 * They are what the uplink sends in this time, within these limits, because no other sender may bring a piece that waits.
 */
const READY = { ms: 700, least: 2, most: 4 };
/** The longest wait for an answer that counts towards the usual one. An offer and its answer may each wait behind pieces. */
const ANSWER = { ms: 1000, pieces: 4 };
/** A fast sender offers this much of its upload in one message, and sends it at once. Both ends then wake less often. */
const BATCH = { ms: 20, mostPieces: 16 };
/**
 * The share of offers that are accepted is a mean over these answers, and counts as at least this. Beside angels, half of an
 * edge's offers are refused, because the receiver has just taken the piece from another sender.
 */
const ACCEPTED = { answers: 32, least: 1 / 3 };
/** The most pieces that a sender has in flight on all links, which bounds its memory. */
const MAX_OUTSTANDING = 512;

/**
 * The sending half of a peer. It offers pieces just ahead of its uplink, and sends the accepted ones one after another.
 * The sender chooses, because only it knows when its uplink is free, so no upload needs to be known in advance.
 */
export class Uploader {
  sentBytes = 0;
  /** Counts of the acknowledged pieces, and of those among them that met a queue. */
  readonly arrivals = { all: 0, delayed: 0 };
  readonly #context: Context;
  readonly #offers: Offers;
  readonly #uplink: Uplink;
  readonly #links = new Map<number, Outlink>();
  readonly #accepted = new Queue<{ link: Outlink; piece: number }>();
  readonly #answerMs = new Smoothed();
  #grants = new Map<string, LinkGrant>();
  #granted: Outlink[] = [];
  #acceptedShare = 1;
  #stallMs = stallMsAt(0);

  constructor(context: Context) {
    this.#context = context;
    this.#offers = new Offers(context);
    this.#uplink = new Uplink(context);
  }

  /** The open links that have a grant. */
  get links(): readonly Outlink[] {
    return this.#granted;
  }

  /** The pieces that are offered or accepted, and not yet sent. */
  backlog(nowMs: number): number {
    // Offers that are long unanswered do not count, so a stalled receiver does not hold up the others. Nor does
    // the first offer to an angel, which is often put off.
    const overdueAtMs = nowMs - 2 * (this.#answerMs.bound(2) ?? 100) - 20;
    let pieces = this.#accepted.length;
    for (const { offers, isToAngel } of this.#granted)
      if ((offers.peek()?.atMs ?? 0) > overdueAtMs) pieces += offers.length - Number(isToAngel);
    return pieces;
  }

  piecesPerMs(nowMs: number): number {
    return this.#uplink.piecesPerMs(nowMs);
  }

  follow({ receivers, leastUploadBps }: TransferPlan, nowMs: number): void {
    this.#stallMs = stallMsAt(leastUploadBps);
    this.#grants = new Map(receivers.map((grant) => [grant.receiver?.id ?? "", grant]));
    this.#applyGrants(nowMs);
  }

  open(id: number, peer: Outlink["peer"], nowMs: number): void {
    for (const link of this.#links.values())
      if (link.peer.id === peer.id && link.peer.key === peer.key)
        this.#close(link, "the receiver has opened another link");
    const isGranted = this.#grants.get(peer.id)?.receiver?.key === peer.key;
    if (!isGranted && this.#links.size >= 2 * MAX_RECEIVERS)
      return this.#context.act({ type: "close", link: id, reason: "the sender has too many links" });
    const link = new Outlink(id, peer, nowMs);
    const turns = this.#granted.filter(({ isToAngel }) => !isToAngel).map(({ turn }) => turn);
    link.turn = turns.length > 0 ? Math.min(...turns) : 0;
    this.#links.set(id, link);
    this.#applyGrants(nowMs);
  }

  /** Closes a link, if it is one of this half's. */
  close(id: number, reason: string): void {
    const link = this.#links.get(id);
    if (link) this.#close(link, reason);
  }

  closeAll(reason: string): void {
    for (const link of this.#links.values()) this.#close(link, reason);
  }

  onMessage(id: number, message: ReceiverMessage, nowMs: number): void {
    const link = this.#links.get(id);
    if (!link) return;
    if (!link.allows(message)) return this.#drop(link, LinkFault_Kind.INVALID, "the receiver broke the protocol");
    // The rest of the message is the receiver's present state, so it overrides the answers, which may be older.
    for (const answer of message.answers) this.#onAnswer(link, answer, nowMs);
    if (message.unwanted) {
      if (message.unwanted.firstWord === 0) link.unwanted = new Bitmap();
      link.unwanted.addAll(message.unwanted);
      link.reconsiderAll();
      this.#offers.picker.reconsider(0);
    }
    if (message.described > link.described) {
      link.reconsider(link.described);
      link.reconsider(message.described);
      link.described = message.described;
    }
    for (const piece of message.taken) link.unwanted.add(piece);
    for (const piece of message.wanted) this.#wantAgain(link, piece);
    link.isBusy = message.isBusy;
    if (message.arrived > 0) this.#onArrived(link, message, nowMs);
    if (message.pageCount > 0)
      [link.nextPage, link.endPage] = [message.firstPage, message.firstPage + message.pageCount];
  }

  onGained(piece: number): void {
    this.#offers.picker.reconsider(piece);
    for (const link of this.#granted) link.reconsider(piece);
  }

  /** Offers a piece to all receivers at once. */
  broadcast(piece: number, nowMs: number): void {
    if (this.piecesPerMs(nowMs) === 0) return;
    this.#offers.broadcast(this.#granted, piece, nowMs);
    this.#offers.flush();
  }

  /** Pages are never paced, but are counted against the allowance. */
  onPageSent(bytes: number, nowMs: number): void {
    this.#context.allowances.upload.spend(bytes, nowMs);
  }

  advance(nowMs: number): void {
    if (this.#links.size === 0) return;
    const { allowances, store } = this.#context;
    const hasUpload = allowances.upload.bps(nowMs) > 0;
    for (const link of this.#links.values()) this.#review(link, hasUpload, nowMs);
    this.#context.wakeBy(nowMs + 1000);
    if (!hasUpload || store.manifest.hasFailed) return;
    this.#send(nowMs);
    this.#offer(nowMs);
  }

  #review(link: Outlink, hasUpload: boolean, nowMs: number): void {
    if (nowMs - link.owedSinceMs > this.#stallMs)
      return this.#drop(link, LinkFault_Kind.STALLED, "the receiver has stalled");
    if (!hasUpload && link.queued > 0) return this.#close(link, "the sender has no upload to spare");
    if (!link.grant) {
      if (nowMs - link.ungrantedAtMs >= UNGRANTED_MS) this.#close(link, "the registrar has not granted this link");
      return;
    }
    const { pages } = this.#context.store.manifest;
    if (link.toldPages < pages) {
      link.toldPages = pages;
      const message = { offers: [], pages, page: undefined, piece: undefined };
      this.#context.act({ type: "tellReceiver", link: link.id, message });
    }
    while (link.nextPage < Math.min(link.endPage, pages))
      this.#context.act({ type: "sendPage", link: link.id, index: link.nextPage++ });
  }

  #send(nowMs: number): void {
    const { store } = this.#context;
    const batch = this.#batch(nowMs);
    let sent = 0;
    for (let next = this.#accepted.peek(); next; next = this.#accepted.peek()) {
      if (this.#links.has(next.link.id)) {
        const openAtMs = sent++ % batch === 0 ? this.#uplink.openAtMs(nowMs) : nowMs;
        if (openAtMs > nowMs) return this.#context.wakeBy(openAtMs);
        const bytes = store.sizeOf(next.piece);
        this.#uplink.spend(bytes, nowMs);
        this.sentBytes += bytes;
        next.link.onSent(nowMs);
        this.#context.act({ type: "sendPiece", link: next.link.id, index: next.piece });
      }
      this.#accepted.shift();
    }
  }

  #batch(nowMs: number): number {
    return Math.min(BATCH.mostPieces, Math.max(1, Math.floor(this.piecesPerMs(nowMs) * BATCH.ms)));
  }

  /** By Little's law, a busy uplink needs as many offers under way as it must make while one is answered. */
  #offer(nowMs: number): void {
    const piecesPerMs = this.piecesPerMs(nowMs);
    const batch = this.#batch(nowMs);
    const ready = Math.min(READY.most, Math.max(READY.least, piecesPerMs * READY.ms));
    const offersPerMs = piecesPerMs / Math.max(ACCEPTED.least, this.#acceptedShare);
    const depth = Math.round(ready + 2 * (batch - 1) + offersPerMs * (this.#answerMs.bound(1) ?? 0.1));
    const backlog = this.backlog(nowMs);
    if (backlog > this.#accepted.length) this.#context.wakeBy(nowMs + 250);
    if (depth - backlog < batch) return;
    const outstanding = this.#granted.reduce((sum, link) => sum + link.outstanding, 0);
    this.#offers.make(this.#granted, Math.min(depth - backlog, MAX_OUTSTANDING - outstanding), batch, nowMs);
    this.#offers.flush();
  }

  #onAnswer(link: Outlink, answer: OfferAnswer, nowMs: number): void {
    const offer = link.offers.shift();
    if (!offer) return;
    // An angel answers far sooner than an edge, and would make the source keep too few offers under way.
    const mostMs = ANSWER.ms + ANSWER.pieces / this.piecesPerMs(nowMs);
    if (!link.isToAngel) this.#answerMs.add(Math.min(mostMs, nowMs - offer.atMs));
    if (answer === OfferAnswer.OFFER_ANSWER_LATER) return this.#wantAgain(link, offer.piece);
    link.unwanted.add(offer.piece);
    const isAccepted = answer === OfferAnswer.OFFER_ANSWER_ACCEPTED;
    if (!link.isToAngel) this.#acceptedShare += (Number(isAccepted) - this.#acceptedShare) / ACCEPTED.answers;
    if (!isAccepted) return;
    link.queued++;
    this.#accepted.push({ link, piece: offer.piece });
  }

  #onArrived(link: Outlink, message: ReceiverMessage, nowMs: number): void {
    const isDelayed = link.onArrived(message, this.#uplink.queueMs, nowMs);
    this.#uplink.measure(this.#granted, nowMs);
    this.arrivals.all += message.arrived;
    if (isDelayed || this.#uplink.isCongested) this.arrivals.delayed += message.arrived;
  }

  #wantAgain(link: Outlink, piece: number): void {
    link.unwanted.delete(piece);
    link.reconsider(piece);
    this.#offers.picker.reconsider(piece);
  }

  #applyGrants(nowMs: number): void {
    for (const link of this.#links.values()) {
      const named = this.#grants.get(link.peer.id);
      const grant = named?.receiver?.key === link.peer.key ? named : undefined;
      if (link.grant && !grant) link.ungrantedAtMs = nowMs;
      if (grant?.share !== link.grant?.share) link.reconsiderAll();
      link.grant = grant;
    }
    this.#listGranted();
  }

  #listGranted(): void {
    this.#granted = [...this.#links.values()].filter(({ grant }) => grant);
    this.#offers.picker.setLinks(this.#granted);
  }

  #drop(link: Outlink, kind: LinkFault_Kind, reason: string): void {
    if (link.grant) this.#context.act({ type: "fault", fault: { peer: link.peer.id, key: link.peer.key, kind } });
    this.#close(link, reason);
  }

  #close(link: Outlink, reason: string): void {
    this.#links.delete(link.id);
    this.#listGranted();
    this.#context.act({ type: "close", link: link.id, reason });
  }
}
