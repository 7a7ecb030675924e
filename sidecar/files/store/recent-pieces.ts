import { PIECE_BYTES } from "../../../common/model/file-limits.ts";

const SLOTS = 64;

interface Slot {
  /** It is -1 in a slot that holds nothing. */
  piece: number;
  length: number;
  readonly bytes: Buffer;
}

/**
 * The latest verified pieces. A piece is mostly forwarded just after it came, and this saves reading and hashing it again.
 * It copies them into buffers that it reuses. A message's own buffer would live long enough to reach V8's old generation,
 * and only a full collection frees that.
 */
export class RecentPieces {
  readonly #slots: Slot[] = [];
  #next = 0;

  add(piece: number, data: Uint8Array): void {
    if (this.#find(piece)) return;
    const slot = (this.#slots[this.#next] ??= { piece, length: 0, bytes: Buffer.allocUnsafeSlow(PIECE_BYTES) });
    this.#next = (this.#next + 1) % SLOTS;
    slot.piece = piece;
    slot.length = data.length;
    slot.bytes.set(data);
  }

  /** Gives a copy, since the slot may be used again before a socket has taken the bytes. */
  get(piece: number): Buffer | undefined {
    const slot = this.#find(piece);
    return slot && Buffer.from(slot.bytes.subarray(0, slot.length));
  }

  delete(piece: number): void {
    const slot = this.#find(piece);
    if (slot) slot.piece = -1;
  }

  #find(piece: number): Slot | undefined {
    return this.#slots.find((slot) => slot.piece === piece);
  }
}
