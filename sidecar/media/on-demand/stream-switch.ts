import type { Block, BundleChunk } from "../../../proto/generated/halocast/v1/block.ts";

type Chunk = Block & { readonly chunk: BundleChunk };

const NO_TABLES = { tables: new Uint8Array() };

/**
 * Makes one continuous stream of the variants that an edge takes in turn. It changes variant at the start of a segment,
 * where a decoder can begin. It does no I/O.
 */
export class StreamSwitch {
  /** Each track's blocks since its newest segment began. */
  readonly #open = new Map<number, Chunk[]>();
  #current: number | undefined;
  #wanted: number | undefined;
  /** The wanted track takes over with its first segment that begins after this time, on the source's clock. */
  #fromMs = -Infinity;

  /** The track that the stream follows now. It must go on coming until the wanted one has taken over. */
  get current(): number | undefined {
    return this.#current;
  }

  /** Sets the track that the stream should follow, and returns the blocks with which the stream now goes on. */
  follow(track: number | undefined): Block[] {
    this.#wanted = track;
    return this.#takeOver();
  }

  /** Forgets a track that no longer comes. */
  forget(track: number): void {
    this.#open.delete(track);
    if (track === this.#current) [this.#current, this.#fromMs] = [undefined, -Infinity];
  }

  /** Takes a block of any rendition, and returns the blocks with which the stream goes on. */
  play(block: Block): Block[] {
    const { chunk, timestampMs } = block;
    if (!chunk) return [];
    if (chunk.bundle) this.#open.set(chunk.track, []);
    const open = this.#open.get(chunk.track);
    open?.push(block as Chunk);
    if (chunk.bundle && chunk.track === this.#current && this.#isWantedComing)
      [this.#current, this.#fromMs] = [undefined, timestampMs - chunk.bundle.durationMs / 2];
    return open && chunk.track === this.#current ? [inStream(block as Chunk, open)] : this.#takeOver();
  }

  /** Takes a track's blocks up to the newest, in case `play` has had only the end of their last segment. */
  begin(blocks: readonly Block[]): Block[] {
    const from = blocks.findLastIndex(({ chunk }) => chunk?.bundle);
    const track = blocks[from]?.chunk?.track;
    return track === undefined || this.#open.has(track) ? [] : blocks.slice(from).flatMap((block) => this.play(block));
  }

  get #isWantedComing(): boolean {
    return this.#wanted !== this.#current && this.#open.has(this.#wanted ?? NaN);
  }

  #takeOver(): Block[] {
    const open = this.#open.get(this.#wanted ?? NaN);
    if (this.#current !== undefined || !open?.[0] || open[0].timestampMs < this.#fromMs) return [];
    this.#current = this.#wanted;
    return open.map((block) => inStream(block, open));
  }
}

/** Marks a block as the source marks those of the best variant. */
function inStream(block: Chunk, [first]: readonly Chunk[]): Block {
  const { chunk } = block;
  const isPlain = first?.chunk.bundle?.isPlain === true;
  const bundle = chunk.bundle && { ...chunk.bundle, leads: true };
  const entryPoint = bundle && isPlain ? NO_TABLES : undefined;
  return { ...block, entryPoint, chunk: { ...chunk, bundle, inStream: isPlain } };
}
