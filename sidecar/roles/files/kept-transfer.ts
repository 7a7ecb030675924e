import { backoffMs } from "../../../common/base/backoff.ts";
import { messageOf } from "../../../common/base/message-of.ts";
import { now, pause } from "../../../common/process/alarm.ts";
import type { Pod } from "../pod.ts";
import { TransferPeer, type TransferOptions, type TransferStore } from "./transfer-peer.ts";

/** How long a transfer that has failed stays stopped. */
const RESTART = { firstMs: 1000, longestMs: 60_000 };
/** A transfer that has run for this long has got over its earlier failures. */
const RECOVERED_MS = 120_000;

/** What a store tells its owner. */
export interface StoreEvents {
  onChange(): void;
  onPiece(piece: number): void;
  onLost(reason: string): void;
}

export interface KeptOptions extends TransferOptions {
  /** Opens the store. `close` undoes that, and whatever else was started with it. */
  openStore(events: StoreEvents): Promise<{ store: TransferStore; close(): Promise<void> }>;
  readonly onFailed?: () => void;
}

/**
 * Keeps one version's transfer running. If it fails, it is stopped, and started afresh a while later, and the rest of the
 * process goes on. While its store cannot be opened, the peer joins without one, so that the status shows why.
 */
export class KeptTransfer {
  readonly #pod: Pod;
  readonly #options: KeptOptions;
  readonly #closing = new AbortController();
  readonly #ended: Promise<void>;
  #peer: TransferPeer | undefined;
  #problem: string | undefined;

  /** Nothing is opened until `after` has resolved. */
  constructor(pod: Pod, options: KeptOptions, after: Promise<unknown> = Promise.resolve()) {
    this.#pod = { ...pod, log: pod.log.child({ distribution: options.distribution }) };
    this.#options = options;
    this.#ended = after.then(() => this.#keep());
  }

  get peer(): TransferPeer | undefined {
    return this.#peer;
  }

  /** Why the transfer has failed, until it runs again with its store. */
  get problem(): string | undefined {
    return this.#problem;
  }

  /** Stops the transfer at once, and resolves when its store is closed. */
  close(): Promise<void> {
    this.#closing.abort();
    return this.#ended;
  }

  async #keep(): Promise<void> {
    const { signal } = this.#closing;
    for (let failures = 0; !signal.aborted; failures++) {
      const startedAtMs = now();
      const reason = await this.#run().catch(messageOf);
      if (signal.aborted) return;
      if (now() - startedAtMs > RECOVERED_MS) failures = 0;
      const waitMs = backoffMs(RESTART, failures);
      if (reason !== this.#problem) this.#pod.log.warn({ reason, waitMs }, "stopped a transfer, to start it again");
      this.#problem = reason;
      this.#options.onFailed?.();
      // A source that joined with nothing would be given edges to fetch its own files from.
      const waiting = new AbortController();
      if (this.#pod.contact.role !== "source") this.#start(blockedStore(reason), waiting);
      await pause(waitMs, signal);
      waiting.abort();
    }
  }

  /** Runs the transfer until it fails or is closed, and returns why. */
  async #run(): Promise<string> {
    const stopping = new AbortController();
    const { signal } = stopping;
    const stopped = new Promise((resolve) => signal.addEventListener("abort", resolve));
    const own = await this.#options.openStore({
      onChange: () => signal.aborted || this.#peer?.driver.storeChanged(),
      onPiece: (piece) => signal.aborted || this.#peer?.driver.pieceChanged(piece),
      onLost: (reason) => stopping.abort(reason),
    });
    this.#problem = undefined;
    this.#start(own.store, stopping);
    await stopped;
    await own.close();
    return String(signal.reason);
  }

  #start(store: TransferStore, stopping: AbortController): void {
    const { signal } = stopping;
    const guard = (work: () => void): void => {
      try {
        work();
      } catch (err) {
        this.#pod.log.error({ err }, "the transfer has failed");
        stopping.abort(messageOf(err));
      }
    };
    if (this.#closing.signal.aborted) stopping.abort();
    if (signal.aborted) return;
    this.#closing.signal.addEventListener("abort", () => stopping.abort(), { signal });
    signal.addEventListener("abort", () => (this.#peer = undefined));
    guard(() => (this.#peer = new TransferPeer({ ...this.#pod, guard }, this.#options, store, signal)));
  }
}

/** A store that has nothing and can take nothing. */
function blockedStore(problem: string): TransferStore {
  return {
    manifest: { pages: 0, pieces: 0, bytes: 0, isWhole: false, hasFailed: false },
    problem,
    isReleased: false,
    has: () => false,
    sizeOf: () => 0,
    read: (_piece, done) => done(undefined),
    write: (_piece, _data, done) => done("failed"),
    readPage: (_page, done) => done(undefined),
    writePage: (_page, _data, done) => done("failed"),
    release: () => undefined,
  };
}
