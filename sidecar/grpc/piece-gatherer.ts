import type { SenderMessage } from "../../proto/generated/halocast/v1/transfer.ts";
import type { Inlet } from "../drivers/transfer-ports.ts";

/** The most pieces that are held back, and the longest that one is. */
export const GATHER = { pieces: 16, ms: 10 };
/** A link is fast while its pieces come within this time of each other, which is from 13 Mbit/s. */
const FAST_GAP_MS = 40;

/**
 * Passes a fast link's pieces on in groups. A group is stored, acknowledged and offered onwards at once, for little more CPU
 * than one piece takes. A slow link's pieces and all other messages never wait, and the order is kept.
 */
export class PieceGatherer implements Inlet<SenderMessage> {
  readonly #inlet: Inlet<SenderMessage>;
  readonly #held: SenderMessage[] = [];
  #timer: NodeJS.Timeout | undefined;
  #lastPieceAtMs = -Infinity;

  constructor(inlet: Inlet<SenderMessage>) {
    this.#inlet = inlet;
  }

  onMessage(message: SenderMessage): void {
    const nowMs = performance.now();
    const mayWait = message.piece !== undefined && nowMs - this.#lastPieceAtMs < FAST_GAP_MS;
    if (message.piece) this.#lastPieceAtMs = nowMs;
    if (this.#held.push(message) < GATHER.pieces && mayWait) this.#timer ??= setTimeout(() => this.#flush(), GATHER.ms);
    else this.#flush();
  }

  onClose(): void {
    this.#flush();
    this.#inlet.onClose();
  }

  #flush(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    for (const message of this.#held.splice(0)) this.#inlet.onMessage(message);
  }
}
