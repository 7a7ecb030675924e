import { wireBytes, type HeldBlock } from "../../../../common/model/block.ts";

/** The most pulls that may wait, which bounds the search for the next to send. */
const MAX_PULLS = 1024;

export interface Pull {
  readonly child: number;
  readonly held: HeldBlock;
  /** When the pull is refused if it still waits, so that the child can ask elsewhere. */
  readonly lapsesAtMs: number;
  /** Whether the pull goes first: many others wait for the child to have the block, or the block's deadline is near. */
  readonly isPriority: boolean;
}

/**
 * Queues the pulls that wait for an uplink. The block that has been sent least goes first: a first copy starts a new
 * branch, and a child that is denied the tenth has others to ask.
 */
export class PullQueue {
  readonly #copies = new WeakMap<HeldBlock, number>();
  /** Oldest first. */
  readonly #waiting: Pull[] = [];
  #bytes = 0;

  get bytes(): number {
    return this.#bytes;
  }

  get isFull(): boolean {
    return this.#waiting.length >= MAX_PULLS;
  }

  get lapsesAtMs(): number {
    return this.#waiting[0]?.lapsesAtMs ?? Infinity;
  }

  add(pull: Pull): void {
    this.#waiting.push(pull);
    this.#bytes += wireBytes(pull.held.block);
  }

  takeLapsed(nowMs: number): Pull | undefined {
    return this.lapsesAtMs <= nowMs ? this.#takeAt(0) : undefined;
  }

  take(): Pull | undefined {
    const copies = this.#waiting.map(({ held, isPriority }) => (isPriority ? -1 : (this.#copies.get(held) ?? 0)));
    const fewest = Math.min(...copies);
    const pull = this.#takeAt(copies.indexOf(fewest));
    if (pull) this.#copies.set(pull.held, (this.#copies.get(pull.held) ?? 0) + 1);
    return pull;
  }

  #takeAt(index: number): Pull | undefined {
    const [pull] = this.#waiting.splice(index, 1);
    if (pull) this.#bytes -= wireBytes(pull.held.block);
    return pull;
  }
}
