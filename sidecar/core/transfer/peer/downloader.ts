import {
  LinkFault_Kind,
  OfferAnswer,
  type NumberedBytes,
  type SenderMessage,
  type TransferPlan,
} from "../../../../proto/generated/halocast/v1/transfer.ts";
import { Smoothed } from "../../../../common/base/smoothed.ts";
import type { WriteResult } from "../inputs.ts";
import { MAX_WINDOW, stallMsAt } from "../limits.ts";
import { Acceptance } from "./acceptance.ts";
import type { Context } from "./context.ts";
import type { Inlink } from "./inlink.ts";
import { Inlinks } from "./inlinks.ts";
import { PageFetcher } from "./page-fetcher.ts";
import type { Uploader } from "./uploader.ts";

/** News of a taken piece waits for a message that leaves anyway, while this many pieces arrive and within these limits. */
const TAKEN_DELAY = { pieces: 2, leastMs: 25, mostMs: 200 };
/** The flow has run out when no piece has come in the usual time of this many. */
const SILENT_PIECES = 3;
/** An accepted piece that has not come in this time may be taken from another sender. */
const OVERDUE_MS = 3000;
/** A peer that has stored nothing for this long asks again for what it refused, and refuses less for as long again. */
const STARVED_MS = 3000;
const REVIEW_MS = 50;

/**
 * The receiving half of a peer. It accepts each piece from one sender, and tells the others that the piece is taken.
 *
 * Invariant: a piece is in at most one of `held`, `#promised` and `#writing`.
 */
export class Downloader {
  receivedBytes = 0;
  readonly #context: Context;
  readonly #links: Inlinks;
  readonly #pages: PageFetcher;
  readonly #acceptance: Acceptance;
  /** The accepted pieces that have not arrived, the oldest first. */
  readonly #promised = new Map<number, { link: Inlink; atMs: number }>();
  readonly #writing = new Map<number, { link: Inlink; atMs: number }>();
  readonly #fetchMs = new Smoothed();
  #leastFetchMs = Infinity;
  /** The time between two pieces' arrivals. */
  readonly #gapMs = new Smoothed();
  #arrivedAtMs: number | undefined;
  #stallMs = stallMsAt(0);
  #described = 0;
  #reviewAtMs = 0;
  #storedAtMs = 0;
  #starvedUntilMs = 0;
  #hasRefused = false;

  constructor(context: Context, uploader: Uploader) {
    this.#context = context;
    this.#pages = new PageFetcher(context);
    this.#acceptance = new Acceptance(context, uploader);
    this.#links = new Inlinks(context, (link, nowMs) => {
      this.#pages.onClosed(link, nowMs);
      for (const piece of link.owed.keys()) if (this.#promised.get(piece)?.link === link) this.#giveUp(piece, nowMs);
    });
  }

  get links(): Iterable<Inlink> {
    return this.#links.all();
  }

  follow(plan: TransferPlan): void {
    this.#stallMs = stallMsAt(plan.leastUploadBps);
    this.#links.setSenders(plan.senders);
    this.#acceptance.follow(plan);
  }

  /** Closes a link, if it is one of this half's. */
  close(id: number, reason: string, nowMs: number): void {
    const link = this.#links.get(id);
    if (link) this.#links.close(link, reason, nowMs);
  }

  closeAll(reason: string, nowMs: number): void {
    for (const link of this.#links.all()) this.#links.close(link, reason, nowMs);
  }

  onMessage(id: number, { offers, pages, page, piece }: SenderMessage, nowMs: number): void {
    const link = this.#links.get(id);
    if (!link) return;
    link.isHeard = true;
    link.pages = Math.max(link.pages, pages);
    const isValid = offers.length <= MAX_WINDOW && offers.every((offer) => offer < this.#described);
    if (!isValid || (piece && !link.owed.has(piece.index)))
      return this.#links.drop(link, LinkFault_Kind.INVALID, "the sender broke the protocol", nowMs);
    for (const offer of offers) link.draft(nowMs).answers.push(this.#answer(link, offer, nowMs));
    if (page) this.#pages.onPage(link, page, nowMs);
    if (piece) this.#onPiece(link, piece, nowMs);
  }

  onPieceWritten(piece: number, result: WriteResult, nowMs: number): void {
    const writing = this.#writing.get(piece);
    if (!writing) return;
    const { link, atMs } = writing;
    this.#writing.delete(piece);
    link.acknowledge(atMs, nowMs);
    if (result === "stored") this.#storedAtMs = nowMs;
    else this.announce(piece, false, nowMs);
    if (result === "invalid")
      this.#links.drop(link, LinkFault_Kind.INVALID, `piece ${piece} has the wrong hash`, nowMs);
  }

  onPageWritten(result: WriteResult, nowMs: number): void {
    const link = this.#pages.onWritten(result === "failed", nowMs);
    if (link && result === "invalid") this.#links.drop(link, LinkFault_Kind.INVALID, "a page is not authentic", nowMs);
  }

  /** Tells the senders that a piece is taken, or is wanted again. */
  announce(piece: number, isTaken: boolean, nowMs: number): void {
    if (isTaken && this.#context.held.has(piece)) this.#promised.delete(piece);
    const { pieces, leastMs, mostMs } = TAKEN_DELAY;
    const delayMs = isTaken ? Math.min(mostMs, Math.max(leastMs, pieces * (this.#gapMs.bound(0) ?? 0))) : 0;
    for (const link of this.#links.all()) link.note(piece, isTaken, nowMs + delayMs);
  }

  /** Tells the senders that the manifest describes more pieces. */
  describe(pieces: number, nowMs: number): void {
    this.#described = pieces;
    for (const link of this.#links.all()) link.draft(nowMs);
  }

  advance(nowMs: number): void {
    // What a link owes a peer that has finished is a second copy. Closing the link spares its sender that.
    if (this.#context.store.manifest.isWhole && this.#context.held.size === this.#described)
      for (const link of this.#links.all())
        if (link.owed.size > 0) this.#links.close(link, "the receiver has finished", nowMs);
    this.#links.open(nowMs, (link) => this.#tellUnwanted(link, nowMs));
    this.#pages.advance(this.#links.all(), nowMs);
    if (nowMs >= this.#reviewAtMs) this.#review(nowMs);
    let openAtMs: number | undefined;
    for (const link of this.#links.all()) {
      if (link.isBusy && this.#links.isPlanned(link)) {
        openAtMs ??= this.#openAtMs(nowMs);
        link.isBusy = openAtMs > nowMs;
        if (link.isBusy) this.#context.wakeBy(openAtMs);
        else link.draft(nowMs);
      }
      if (link.dueAtMs <= nowMs)
        for (const message of link.takeMessages(this.#described))
          this.#context.act({ type: "tellSender", link: link.id, message });
      this.#context.wakeBy(Math.min(link.dueAtMs, nowMs + (this.#isEndgame ? REVIEW_MS : 1000)));
    }
  }

  /** Whether the peer lacks pieces, and all of them are promised. */
  get #isEndgame(): boolean {
    const { held, store } = this.#context;
    const expected = this.#promised.size + this.#writing.size;
    return store.manifest.isWhole && expected > 0 && held.size + expected >= this.#described;
  }

  #openAtMs(nowMs: number): number {
    return this.#acceptance.openAtMs(this.#promised.size + this.#writing.size, this.#fetchMs.bound(1) ?? 0, nowMs);
  }

  #answer(link: Inlink, piece: number, nowMs: number): OfferAnswer {
    const { held, store, allowances } = this.#context;
    if (held.has(piece) || this.#promised.has(piece) || this.#writing.has(piece) || link.owed.has(piece))
      return OfferAnswer.OFFER_ANSWER_UNWANTED;
    if (!this.#links.isPlanned(link) || link.owed.size >= MAX_WINDOW || this.#openAtMs(nowMs) > nowMs) {
      link.isBusy = true;
      return OfferAnswer.OFFER_ANSWER_LATER;
    }
    if (this.#acceptance.refuses(link, piece, nowMs < this.#starvedUntilMs)) {
      this.#hasRefused = true;
      return OfferAnswer.OFFER_ANSWER_UNWANTED;
    }
    if (link.owed.size === 0) link.progressAtMs = nowMs;
    link.owed.set(piece, nowMs);
    this.#promised.set(piece, { link, atMs: nowMs });
    allowances.download.spend(store.sizeOf(piece), nowMs);
    this.announce(piece, true, nowMs);
    return OfferAnswer.OFFER_ANSWER_ACCEPTED;
  }

  #onPiece(link: Inlink, { index, data }: NumberedBytes, nowMs: number): void {
    // An overdue piece is timed too. Otherwise, on slow links, every piece would stay overdue.
    const fetchMs = nowMs - (link.owed.get(index) ?? nowMs);
    this.#fetchMs.add(fetchMs);
    this.#leastFetchMs = Math.min(this.#leastFetchMs, fetchMs);
    if (this.#arrivedAtMs !== undefined && !this.#isEndgame) this.#gapMs.add(nowMs - this.#arrivedAtMs);
    this.#arrivedAtMs = nowMs;
    link.owed.delete(index);
    link.progressAtMs = nowMs;
    this.receivedBytes += data.length;
    if (this.#context.held.has(index) || this.#writing.has(index)) return link.acknowledge(nowMs, nowMs);
    if (!this.#promised.delete(index)) this.announce(index, true, nowMs);
    this.#writing.set(index, { link, atMs: nowMs });
    this.#context.act({ type: "writePiece", link: link.id, index, data });
  }

  #review(nowMs: number): void {
    this.#reviewAtMs = nowMs + REVIEW_MS;
    for (const link of this.#links.all()) {
      if (link.owed.size > 0 && nowMs - link.progressAtMs > this.#stallMs)
        this.#links.drop(link, LinkFault_Kind.STALLED, "the sender has stalled", nowMs);
      else if (link.owed.size === 0 && !this.#links.isPlanned(link))
        this.#links.close(link, "the registrar has chosen another sender", nowMs);
    }
    const overdueMs = this.#overdueMs(nowMs);
    for (const [piece, { atMs }] of this.#promised) {
      if (nowMs - atMs <= overdueMs) break;
      this.#giveUp(piece, nowMs);
    }
    this.#storedAtMs ||= nowMs;
    if (!this.#hasRefused || nowMs - this.#storedAtMs < STARVED_MS) return;
    this.#hasRefused = false;
    this.#storedAtMs = nowMs;
    this.#starvedUntilMs = nowMs + STARVED_MS;
    for (const link of this.#links.all()) this.#tellUnwanted(link, nowMs);
  }

  /** How long an accepted piece may take before it is asked of the other senders too. */
  #overdueMs(nowMs: number): number {
    if (!this.#isEndgame) return Math.max(OVERDUE_MS, this.#fetchMs.bound(4) ?? this.#stallMs);
    // At the very end other senders are idle. Once the flow has run out, what is left is with the slowest senders.
    const usualMs = this.#fetchMs.bound(2) ?? this.#stallMs;
    const silentMs = SILENT_PIECES * (this.#gapMs.bound(0) ?? Infinity);
    if (nowMs - (this.#arrivedAtMs ?? nowMs) <= silentMs) return usualMs;
    return Math.min(usualMs, silentMs + this.#leastFetchMs);
  }

  #giveUp(piece: number, nowMs: number): void {
    this.#promised.delete(piece);
    this.announce(piece, false, nowMs);
  }

  #tellUnwanted(link: Inlink, nowMs: number): void {
    link.draft(nowMs).unwanted = this.#context.held.toPieceSet([...this.#promised.keys(), ...this.#writing.keys()]);
  }
}
