import type { Report } from "../../proto/generated/halocast/v1/report.ts";
import { messageOf } from "../../common/base/message-of.ts";
import type { Ledger } from "../api/status.ts";
import type { DocumentStore } from "../storage/stores.ts";
import { decodeHistory, encodeHistory, type History, type Reading, type Sample } from "./format.ts";
import { readingOf, sampleBetween } from "./readings.ts";
import { appended } from "./samples.ts";

/** The time between writes is this share of the time since the audience came, so that a short trial has a report too. */
const WRITES = { shareOfAge: 1 / 4, leastMs: 3000 };
/** An audience is a new one after this long without a viewer. */
const NEW_AUDIENCE_MS = 600_000;

/**
 * Keeps a channel's audience history, for `halocast report`. It touches the store only while there is something to
 * record, and holds only what it has not written yet, so a thousand channels' histories cost the operator no memory.
 *
 * Invariant: `#sealed` and then `#open` cover the time from the last write, or from `#first`, up to `#last`.
 */
export class HistoryRecorder {
  readonly #store: DocumentStore;
  readonly #warn: (message: string) => void;
  /** This operator's first reading, until what happened before it has been joined to the stored history. */
  #first: Reading | undefined;
  #last: Reading | undefined;
  #report: Report | undefined;
  #open: Sample[] = [];
  /** The samples of a write that is under way or has failed, and the reading that they go up to. */
  #sealed: History | undefined;
  #mustCatchUp = false;
  #watched = { sinceMs: -Infinity, atMs: -Infinity };
  #triedAtMs = -Infinity;
  #writing: Promise<void> | undefined;
  #problem: string | undefined;

  constructor(store: DocumentStore, warn: (message: string) => void) {
    this.#store = store;
    this.#warn = warn;
  }

  /** Takes what a pass has seen. A write that is due runs beside the passes, so a slow one holds up none. */
  note(report: Report | undefined, ledger: Ledger, nowMs: number): void {
    // A report is read only once, when it is fresh. A later pass would give its figures the wrong time.
    const reading = report !== this.#report && readingOf(report, ledger, this.#last, nowMs);
    this.#report = report;
    if (reading) this.#add(reading);
    const { sinceMs } = this.#watched;
    const intervalMs = Math.min(
      this.#store.intervalMs,
      Math.max(WRITES.leastMs, WRITES.shareOfAge * (nowMs - sinceMs)),
    );
    if (this.#writing || !this.#hasNews || nowMs - Math.max(sinceMs, this.#triedAtMs) < intervalMs) return;
    this.#triedAtMs = nowMs;
    void this.flush();
  }

  /** Writes all that has been noted. A failure is reported as a warning, and the samples wait for the next write. */
  async flush(): Promise<void> {
    while (this.#writing) await this.#writing;
    if (!this.#hasNews) return;
    this.#writing = this.#write().then(
      () => void (this.#problem = undefined),
      (error: unknown) => {
        const problem = `cannot record the audience in ${this.#store.name}: ${messageOf(error)}`;
        if (problem !== this.#problem) this.#warn((this.#problem = problem));
      },
    );
    await this.#writing.finally(() => (this.#writing = undefined));
  }

  get #hasNews(): boolean {
    return this.#open.length > 0 || this.#sealed !== undefined || this.#mustCatchUp;
  }

  #add(reading: Reading): void {
    const [last, { atMs }] = [this.#last, reading];
    const sample = sampleBetween(last, reading);
    this.#last = reading;
    if (!last) this.#first = reading;
    if (!sample) return;
    if (last) this.#open = appended(this.#open, [sample], atMs);
    else this.#mustCatchUp = true;
    this.#watched = { sinceMs: atMs - this.#watched.atMs > NEW_AUDIENCE_MS ? atMs : this.#watched.sinceMs, atMs };
  }

  async #write(): Promise<void> {
    const stored = await this.#read();
    const recordedTo = this.#last as Reading;
    // A write that timed out may have been carried out all the same.
    const unwritten = this.#sealed?.recordedTo.atMs === stored?.recordedTo.atMs ? [] : (this.#sealed?.samples ?? []);
    const missed = this.#first && sampleBetween(stored?.recordedTo, this.#first);
    const samples = appended([...(missed ? [missed] : []), ...unwritten], this.#open, recordedTo.atMs);
    [this.#first, this.#mustCatchUp, this.#open] = [undefined, false, []];
    this.#sealed = { samples, recordedTo };
    if (samples.length > 0)
      await this.#store.write(
        encodeHistory({ samples: appended(stored?.samples ?? [], samples, recordedTo.atMs), recordedTo }),
      );
    this.#sealed = undefined;
  }

  async #read(): Promise<History | undefined> {
    const bytes = await this.#store.read();
    const stored = bytes && decodeHistory(bytes);
    if (stored === "newer") throw new Error("a later release of Halocast wrote it. Use that release, or delete it.");
    if (stored !== "damaged") return stored;
    this.#warn(`the audience history in ${this.#store.name} is damaged, so a new one begins.`);
    return undefined;
  }
}
