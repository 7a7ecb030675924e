import { Delivery } from "../../proto/generated/halocast/v1/block.ts";
import { pause } from "../alarm.ts";
import type { SignedBlock } from "../overlay/block.ts";
import type { S3 } from "./s3.ts";

/** A bucket that lets this many writes pile up is too slow to be of use, and further blocks pass it by. */
const MAX_WRITES = 256;
const DELETES_AT_ONCE = 16;
/** After a failure only one block in this time is tried. */
const RETRY_MS = 1000;
/** A problem is reported for this long, so that a bucket that fails now and then does not flap. */
const PROBLEM_MS = 15_000;
const SWEEP = { shareOfRetention: 1 / 4, longestMs: 600_000 };
/** Only keys of this form are ever deleted. */
const BLOCK_KEY = /^\d+\/\d{12}\.block$/;

export type Operation = "write" | "list" | "delete";

export interface ShelfOptions {
  /** Ends in a slash. */
  readonly prefix: string;
  readonly retentionMs: () => number;
  readonly onRequest: (operation: Operation, problem: string | undefined) => void;
}

/** A channel's blocks in a bucket: it writes each, hands out where it is, and deletes it when it is old. */
export class Shelf {
  readonly #s3: S3;
  readonly #options: ShelfOptions;
  readonly #locations = new WeakMap<SignedBlock, Promise<string | undefined>>();
  readonly #problems = new Map<Operation, { text: string; untilMs: number }>();
  #writing = 0;
  #writeAtMs = 0;
  #unreportedWrites = 0;

  constructor(s3: S3, options: ShelfOptions) {
    this.#s3 = s3;
    this.#options = options;
  }

  put(block: SignedBlock): void {
    const nowMs = performance.now();
    if (nowMs < this.#writeAtMs) return;
    if (this.#writing >= MAX_WRITES) return this.#note("write", "it is slower than the stream");
    if (this.#writeAtMs > 0) this.#writeAtMs = nowMs + RETRY_MS;
    this.#locations.set(block, this.#write(block));
  }

  /** Resolves when the block is written, or with nothing if it will not be. */
  locate(block: SignedBlock): Promise<string | undefined> | undefined {
    return this.#locations.get(block);
  }

  takeNews(): { writes: number; problem: string } {
    const writes = this.#unreportedWrites;
    this.#unreportedWrites = 0;
    const problem = [...this.#problems.values()].find(({ untilMs }) => performance.now() < untilMs);
    return { writes, problem: problem?.text ?? "" };
  }

  /** It goes by listings, so it also finds what an earlier store has left. */
  async expire(signal: AbortSignal): Promise<void> {
    do await this.#sweep(signal);
    while (await pause(this.#sweepMs, signal));
  }

  get #sweepMs(): number {
    return Math.min(SWEEP.longestMs, this.#options.retentionMs() * SWEEP.shareOfRetention);
  }

  async #write({ epoch, sequence, encoded, signature }: SignedBlock): Promise<string | undefined> {
    const key = `${this.#options.prefix}${epoch}/${String(sequence).padStart(12, "0")}.block`;
    const object = Delivery.encode({
      block: encoded,
      signature,
      relayedAtMs: 0,
      waitedMs: 0,
      skipped: 0,
      burstMs: 0,
      reports: [],
    }).finish();
    this.#writing++;
    const location = await this.#attempt("write", () => this.#s3.put(key, object).then(() => this.#s3.locate(key)));
    this.#writing--;
    this.#writeAtMs = location ? 0 : performance.now() + RETRY_MS;
    return location;
  }

  /** Keys sort by age, so the sweep ends with the first page that has a block to keep and none to delete. */
  async #sweep(signal: AbortSignal): Promise<void> {
    const { prefix, retentionMs } = this.#options;
    let from: string | undefined;
    do {
      const page = await this.#attempt("list", () => this.#s3.list(prefix, from));
      const blocks = (page?.objects ?? []).filter(
        ({ key }) => key.startsWith(prefix) && BLOCK_KEY.test(key.slice(prefix.length)),
      );
      const old = blocks.filter(({ ageMs }) => ageMs > retentionMs()).map(({ key }) => key);
      if (!(await this.#deleteAll(old, signal)) || (blocks.length > 0 && old.length === 0)) return;
      from = page?.next;
    } while (from !== undefined && !signal.aborted);
  }

  async #deleteAll(keys: string[], signal: AbortSignal): Promise<boolean> {
    while (keys.length > 0 && !signal.aborted) {
      const batch = keys.splice(0, DELETES_AT_ONCE);
      const done = await Promise.all(
        batch.map((key) => this.#attempt("delete", () => this.#s3.delete(key).then(() => true))),
      );
      if (!done.includes(true)) return false;
    }
    return true;
  }

  async #attempt<Result>(operation: Operation, request: () => Promise<Result>): Promise<Result | undefined> {
    try {
      const result = await request();
      if (operation !== "delete") this.#unreportedWrites++;
      this.#options.onRequest(operation, undefined);
      return result;
    } catch (error) {
      this.#note(operation, (error as Error).message);
      return undefined;
    }
  }

  #note(operation: Operation, cause: string): void {
    const effect =
      operation === "write" ? "Meanwhile the store sends the blocks itself." : "Meanwhile old blocks stay.";
    const text = `A request to ${operation} failed: ${cause}. Check spec.store.bucket and its keys. ${effect}`;
    this.#problems.set(operation, {
      text,
      untilMs: performance.now() + PROBLEM_MS + (operation === "write" ? 0 : this.#sweepMs),
    });
    this.#options.onRequest(operation, text);
  }
}
