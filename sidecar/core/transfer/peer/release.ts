import type { TransferPlan } from "../../../../proto/generated/halocast/v1/transfer.ts";
import type { Context } from "./context.ts";
import type { Inlink } from "./inlink.ts";
import type { Outlink } from "./outlink.ts";

const NO_PROOF: Uint8Array = new Uint8Array();

/**
 * Decides when an edge shows the files. The proof of a release together is signed, and each edge passes it on along all
 * its links, so the release reaches every edge even if the registrar ends after telling one.
 */
export class Release {
  readonly #context: Context;
  readonly #told = new WeakSet<Inlink | Outlink>();
  #proof: Uint8Array;
  /** It is unknown until the first plan. */
  #isTogether: boolean | undefined;
  #hasAsked = false;

  constructor(context: Context) {
    this.#context = context;
    this.#proof = context.store.releaseProof ?? NO_PROOF;
  }

  /** It is empty until the peer has heard of a release together. */
  get proof(): Uint8Array {
    return this.#proof;
  }

  /** Whether an edge that has finished keeps the senders of its plan, to hear of the release and to pass it on. */
  get needsLinks(): boolean {
    return this.#context.role === "edge" && this.#isTogether === true;
  }

  follow({ isTogether, releaseProof }: TransferPlan): void {
    this.#isTogether = isTogether;
    if (releaseProof.length > 0) this.#proof = releaseProof;
  }

  /** Takes the proof that a peer's message may have. Returns false if it is forged. */
  hear(proof: Uint8Array | undefined): boolean {
    const { role, store } = this.#context;
    if (!proof || role !== "edge" || this.#proof.length > 0) return true;
    if (!store.isReleaseProof?.(proof)) return false;
    this.#proof = Uint8Array.from(proof);
    return true;
  }

  /** Tells each link once. Senders are told too, since an edge with no upload has no receivers. */
  passOn(inlinks: Iterable<Inlink>, outlinks: readonly Outlink[], nowMs: number): void {
    const releaseProof = this.#proof;
    if (releaseProof.length === 0) return;
    const isNew = (link: Inlink | Outlink): boolean => !this.#told.has(link) && !!this.#told.add(link);
    for (const link of inlinks) if (isNew(link)) link.draft(nowMs).releaseProof = releaseProof;
    const message = { offers: [], pages: 0, page: undefined, piece: undefined, releaseProof };
    for (const link of outlinks) if (isNew(link)) this.#context.act({ type: "tellReceiver", link: link.id, message });
  }

  /** Has the store show the files if they are due, once each time that they become complete. */
  advance(isComplete: boolean): void {
    if (this.#context.role !== "edge" || this.#hasAsked || !isComplete) return;
    if (this.#proof.length === 0 && this.#isTogether !== false) return;
    this.#hasAsked = true;
    this.#context.act({ type: "release", proof: this.#proof });
  }

  onPieceLost(): void {
    this.#hasAsked = false;
  }
}
