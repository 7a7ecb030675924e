import { Delivery } from "../../proto/generated/halocast/v1/block.ts";
import { now, pause } from "../../common/process/alarm.ts";
import type { SignedBlock } from "../../common/model/block.ts";
import { Failure, type FailureKind } from "./request/failure.ts";
import { endOfFolder, isBlockKey, keyOf } from "./keys.ts";
import { Retrier } from "./request/retrier.ts";
import { type ListingCursor, type S3 } from "./s3.ts";

/** The most writes in progress. A bucket that lets more pile up is too slow, and further blocks are not written. */
const MAX_WRITES = 256;
/** When this many blocks in a row could not be written, the bucket is down, and one block in each interval is tried. */
const OUTAGE = { failures: 16, intervalMs: 1000 };
/** A location must work for this long after its block's deadline, which covers errors in the clocks. */
const LOCATION_MARGIN_MS = 5000;
/** A problem is reported for this long, so that a bucket that fails now and then does not flap. */
const PROBLEM_MS = 15_000;
const DELETES_AT_ONCE = 32;
const SWEEP = { shareOfRetention: 1 / 4, longestMs: 600_000 };
/** A listing or a deletion is retried for this long, since it has no block's deadline to meet. */
const SWEEP_REQUEST_MS = 15_000;

/** The remedy for each kind of failure. A failure to get credentials has its remedy in its own message. */
const REMEDIES: Record<FailureKind, string> = {
  throttled: "The bucket is throttling requests. Compare its request rate with halocast plan. ",
  unavailable: "The bucket's service is failing or slow. ",
  unreachable: "Check spec.store.bucket.url, and the network between the store and the bucket. ",
  denied: "Check spec.store.bucket and its keys or role. ",
  unauthenticated: "",
  invalid: "Check the url and the region in spec.store.bucket. ",
};

export type Operation = "write" | "list" | "delete";

export interface BucketWriterOptions {
  /** The start of each of the channel's keys, which ends in a slash. */
  readonly prefix: string;
  readonly shards?: number;
  readonly retentionMs: () => number;
  /** Called for each request, retries included. */
  readonly onRequest: (operation: Operation, failure: Failure | undefined) => void;
  /** Called when an operation is given up. */
  readonly onProblem?: (text: string) => void;
}

/** Keeps a channel's blocks in a bucket for the store: writes each, hands out its location, and deletes it when old. */
export class BucketWriter {
  readonly #s3: S3;
  readonly #options: BucketWriterOptions;
  /** One retrier for each operation, so that failing deletions cannot use up the retry budget of writes. */
  readonly #retriers = { write: new Retrier(), list: new Retrier(), delete: new Retrier() };
  readonly #locations = new WeakMap<SignedBlock, Promise<string | undefined>>();
  readonly #problems = new Map<Operation, { text: string; untilMs: number }>();
  #writing = 0;
  #failuresInARow = 0;
  #triedAtMs = 0;
  #unreportedWrites = 0;

  constructor(s3: S3, options: BucketWriterOptions) {
    this.#s3 = s3;
    this.#options = options;
  }

  /** Starts to write a block. The write is retried until the block's deadline, which is on this process's clock. */
  put(block: SignedBlock, deadlineMs: number): void {
    if (this.#failuresInARow >= OUTAGE.failures && now() < this.#triedAtMs + OUTAGE.intervalMs) return;
    if (this.#writing >= MAX_WRITES)
      return this.#note("write", new Failure("unavailable", "it is slower than the stream"));
    this.#triedAtMs = now();
    this.#locations.set(block, this.#write(block, deadlineMs));
  }

  /** The block's signed URL, once the block is written. There is none if edges cannot read it from the bucket. */
  locate(block: SignedBlock): Promise<string | undefined> | undefined {
    return this.#locations.get(block);
  }

  takeNews(): { writes: number; problem: string } {
    const writes = this.#unreportedWrites;
    this.#unreportedWrites = 0;
    const problem = [...this.#problems.values()].find(({ untilMs }) => now() < untilMs);
    return { writes, problem: problem?.text ?? "" };
  }

  /** Keeps deleting the blocks that are older than the retention, until the signal aborts. */
  async expire(signal: AbortSignal): Promise<void> {
    do await this.deleteOlderThan(this.#options.retentionMs(), signal);
    while (await pause(this.#sweepMs, signal));
  }

  /**
   * Sweeps the bucket once for old blocks. A sweep goes by listings, so it also finds what an earlier store has left,
   * with any number of shards. It ends early if the bucket fails, and leaves the rest to the next sweep.
   */
  async deleteOlderThan(maxAgeMs: number, signal: AbortSignal): Promise<void> {
    const { prefix } = this.#options;
    let from: ListingCursor | undefined;
    let lastKey = "";
    do {
      const page = await this.#request("list", (timeoutMs) => this.#s3.list(prefix, from, timeoutMs));
      const blocks = (page?.objects ?? []).filter(({ key }) => isBlockKey(key, prefix));
      const old = blocks.filter(({ ageMs }) => ageMs > maxAgeMs).map(({ key }) => key);
      if (!(await this.#deleteAll(old, signal)) || !page?.next) return;
      const last = page.objects.at(-1);
      // A service that ignored the cursor would list the same page for ever.
      if (last?.key === lastKey) return;
      lastKey = last?.key ?? lastKey;
      // The keys in a folder sort by age, so after a block to keep there is no need to list the rest of its folder.
      const skips = last && last === blocks.at(-1) && last.ageMs <= maxAgeMs;
      from = skips ? { "start-after": endOfFolder(last.key) } : page.next;
    } while (!signal.aborted);
  }

  /** Deletes objects in batches. Resolves with false, and stops, if every deletion of a batch fails. */
  async #deleteAll(keys: string[], signal: AbortSignal): Promise<boolean> {
    const deleteOne = (key: string): Promise<boolean | undefined> =>
      this.#request("delete", (timeoutMs) => this.#s3.delete(key, timeoutMs).then(() => true));
    while (keys.length > 0 && !signal.aborted) {
      const done = await Promise.all(keys.splice(0, DELETES_AT_ONCE).map(deleteOne));
      if (!done.includes(true)) return false;
    }
    return true;
  }

  get #sweepMs(): number {
    return Math.min(SWEEP.longestMs, this.#options.retentionMs() * SWEEP.shareOfRetention);
  }

  async #write(block: SignedBlock, deadlineMs: number): Promise<string | undefined> {
    const { prefix, shards = 1 } = this.#options;
    const key = prefix + keyOf(block, shards);
    const object = Delivery.encode({
      block: block.encoded,
      signature: block.signature,
      relayedAtMs: 0,
      waitedMs: 0,
      skipped: 0,
      burstMs: 0,
      reports: [],
    }).finish();
    const attempt = async (timeoutMs: number): Promise<{ location: string | undefined }> => {
      await this.#s3.put(key, object, timeoutMs);
      return { location: await this.#s3.locate(key, deadlineMs + LOCATION_MARGIN_MS) };
    };
    this.#writing++;
    const written = await this.#request("write", attempt, deadlineMs);
    this.#writing--;
    this.#failuresInARow = written ? 0 : this.#failuresInARow + 1;
    return written?.location;
  }

  /** Makes a request with retries. If they all fail, it records the problem and resolves with nothing. */
  async #request<Result>(
    operation: Operation,
    attempt: (timeoutMs: number) => Promise<Result>,
    deadlineMs = now() + SWEEP_REQUEST_MS,
  ): Promise<Result | undefined> {
    try {
      const onAttempt = (failure: Failure | undefined): void => this.#options.onRequest(operation, failure);
      const result = await this.#retriers[operation].run(attempt, deadlineMs, onAttempt);
      if (operation !== "delete") this.#unreportedWrites++;
      return result;
    } catch (error) {
      this.#note(operation, Failure.from(error));
      return undefined;
    }
  }

  #note(operation: Operation, { kind, message }: Failure): void {
    const effect =
      operation === "write" ? "Meanwhile the store sends the blocks itself." : "Meanwhile old blocks stay.";
    const text = `A request to ${operation} failed: ${message}. ${REMEDIES[kind]}${effect}`;
    this.#problems.set(operation, { text, untilMs: now() + PROBLEM_MS + (operation === "write" ? 0 : this.#sweepMs) });
    this.#options.onProblem?.(text);
  }
}
