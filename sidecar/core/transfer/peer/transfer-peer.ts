import type {
  ReceiverMessage,
  SenderMessage,
  TransferHeartbeat,
  TransferPlan,
} from "../../../../proto/generated/halocast/v1/transfer.ts";
import type { Random } from "../../../../common/base/random.ts";
import type { Caller } from "../../../../common/model/credential.ts";
import type { Allowances, Holdings, WriteResult } from "../inputs.ts";
import { Bitmap } from "./bitmap.ts";
import type { Context, TransferAction, TransferRole } from "./context.ts";
import { Downloader } from "./downloader.ts";
import { Release } from "./release.ts";
import { UploadMeter } from "./upload-meter.ts";
import { Uploader } from "./uploader.ts";

const FORGED_RELEASE = "the peer has sent a release that is not authentic";

/**
 * One peer of one version's transfer, in any role. The driver reports events, then calls `advance` for the actions. The
 * peer follows its last plan for as long as no other comes, so pieces flow while the registrar is away.
 */
export class TransferPeer {
  readonly #context: Context;
  readonly #uploader: Uploader;
  readonly #downloader: Downloader;
  readonly #release: Release;
  readonly #meter = new UploadMeter();
  #actions: TransferAction[] = [];
  #wakeAtMs = Infinity;
  #lastLink = 0;
  /** The pieces that have been looked for in the store. */
  #described = 0;
  #heldBytes = 0;

  constructor(role: TransferRole, store: Holdings, allowances: Allowances, random: Random) {
    this.#context = {
      role,
      store,
      allowances,
      random,
      held: new Bitmap(),
      act: (action) => void this.#actions.push(action),
      wakeBy: (atMs) => void (this.#wakeAtMs = Math.min(this.#wakeAtMs, atMs)),
      nextLink: () => ++this.#lastLink,
    };
    this.#release = new Release(this.#context);
    this.#uploader = new Uploader(this.#context);
    this.#downloader = new Downloader(this.#context, this.#uploader);
  }

  /** When `advance` must next be called if nothing happens. It is Infinity for a peer that has no links. */
  get wakeAtMs(): number {
    return this.#wakeAtMs;
  }

  /** Whether the peer holds every piece of a whole manifest. */
  get isComplete(): boolean {
    const { manifest } = this.#context.store;
    return manifest.isWhole && this.#context.held.size === manifest.pieces;
  }

  onPlan(plan: TransferPlan, nowMs: number): void {
    this.#release.follow(plan);
    this.#uploader.follow(plan, nowMs);
    this.#downloader.follow(plan);
  }

  /** Takes a link that a receiver has opened, and returns its number. */
  onLinkOpened(receiver: Pick<Caller, "id" | "key">, nowMs: number): number {
    const link = this.#context.nextLink();
    this.#uploader.open(link, receiver, nowMs);
    return link;
  }

  closeLink(link: number, reason: string, nowMs: number): void {
    this.#uploader.close(link, reason);
    this.#downloader.close(link, reason, nowMs);
  }

  onReceiverMessage(link: number, message: ReceiverMessage, nowMs: number): void {
    if (!this.#release.hear(message.releaseProof)) return this.closeLink(link, FORGED_RELEASE, nowMs);
    this.#uploader.onMessage(link, message, nowMs);
  }

  onSenderMessage(link: number, message: SenderMessage, nowMs: number): void {
    if (!this.#release.hear(message.releaseProof)) return this.closeLink(link, FORGED_RELEASE, nowMs);
    this.#downloader.onMessage(link, message, nowMs);
  }

  onPageSent(bytes: number, nowMs: number): void {
    this.#uploader.onPageSent(bytes, nowMs);
  }

  onPageWritten(result: WriteResult, nowMs: number): void {
    this.#downloader.onPageWritten(result, nowMs);
  }

  onPieceWritten(piece: number, result: WriteResult, nowMs: number): void {
    this.#downloader.onPieceWritten(piece, result, nowMs);
    if (result !== "stored") return;
    this.#gain(piece);
    if (this.#context.role === "angel") this.#uploader.broadcast(piece, nowMs);
  }

  /** The store has gained or lost a piece by itself. */
  onPieceChanged(piece: number, nowMs: number): void {
    if (piece >= this.#described) return;
    const { store, held } = this.#context;
    const isHeld = store.has(piece);
    if (isHeld === held.has(piece)) return;
    if (isHeld) this.#gain(piece);
    else {
      held.delete(piece);
      this.#heldBytes -= store.sizeOf(piece);
      this.#release.onPieceLost();
    }
    this.#downloader.announce(piece, isHeld, nowMs);
  }

  advance(nowMs: number): TransferAction[] {
    this.#wakeAtMs = Infinity;
    this.#readManifest(nowMs);
    const { allowances, store } = this.#context;
    if (allowances.isPaused(nowMs)) {
      this.#uploader.closeAll("the sender is outside its hours");
      this.#downloader.closeAll("the receiver is outside its hours", nowMs);
      this.#context.wakeBy(nowMs + 1000);
    } else {
      this.#uploader.advance(nowMs);
      this.#release.passOn(this.#downloader.links, this.#uploader.links, nowMs);
      const isDone = (this.isComplete && !this.#release.needsLinks) || store.manifest.hasFailed;
      if (isDone) this.#downloader.closeAll("the receiver has finished", nowMs);
      else this.#downloader.advance(nowMs);
    }
    this.#meter.update(this.#uploader, allowances.upload, nowMs);
    this.#release.advance(this.isComplete);
    const actions = this.#actions;
    this.#actions = [];
    return actions;
  }

  /** A heartbeat, without the faults. */
  status(nowMs: number): TransferHeartbeat {
    const { store, allowances, held } = this.#context;
    const downloadBps = allowances.download.bps(nowMs);
    return {
      pages: store.manifest.pages,
      describedPieces: store.manifest.pieces,
      describedBytes: store.manifest.bytes,
      isManifestWhole: store.manifest.isWhole,
      hasFailed: store.manifest.hasFailed,
      manifestDigest: store.manifest.digest,
      heldPieces: held.size,
      heldBytes: this.#heldBytes,
      uploadBps: allowances.upload.bps(nowMs),
      // On the wire 0 means no limit, so no download at all is given as the least that is not 0.
      downloadBps: downloadBps === Infinity ? 0 : Math.max(1, downloadBps),
      sentBytes: this.#uploader.sentBytes,
      receivedBytes: this.#downloader.receivedBytes,
      measuredUploadBps: this.#meter.limitBps,
      isPaused: allowances.isPaused(nowMs),
      problem: store.problem ?? "",
      damage: store.damage,
      isReleased: store.isReleased,
      releaseProof: this.#release.proof,
      faults: [],
    };
  }

  #readManifest(nowMs: number): void {
    const { pieces } = this.#context.store.manifest;
    if (pieces <= this.#described) return;
    const first = this.#described;
    this.#described = pieces;
    for (let piece = first; piece < pieces; piece++) this.onPieceChanged(piece, nowMs);
    this.#downloader.describe(pieces, nowMs);
  }

  #gain(piece: number): void {
    if (!this.#context.held.add(piece)) return;
    this.#heldBytes += this.#context.store.sizeOf(piece);
    this.#uploader.onGained(piece);
  }
}
