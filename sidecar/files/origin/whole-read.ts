import { createHash } from "node:crypto";
import { quotedPath } from "../../../common/model/file-paths.ts";
import { abortScope } from "../../media/ingest/base/abort-scope.ts";
import { OriginError } from "../../media/ingest/origin/client/origin-error.ts";
import { FileChanged, isTransient, type OriginFile, type Reading } from "./origin-file.ts";
import type { Retries } from "./retries.ts";

/**
 * Reads one file to its end, through any number of broken answers. It resumes where the origin allows that. Wherever it
 * is in doubt, it reads the file again from its start, and compares the bytes with those that it has passed on.
 *
 * Invariant: `chunks` ends only if what it has yielded is the whole file, as far as the origin lets that be known.
 */
export class WholeRead {
  readonly #file: OriginFile;
  readonly #name: string;
  readonly #retries: Retries;
  /** The hash and the count of the bytes that have been passed on. */
  readonly #hash = createHash("sha256");
  #passed = 0;
  /** The file's size and validator, as the answers of this read have given them. */
  #size: number | undefined;
  #validator: string | undefined;
  /** Where an earlier answer ended that left doubt. */
  #doubtedEnd: number | undefined;

  constructor(file: OriginFile, retries: Retries) {
    this.#file = file;
    this.#name = quotedPath(file.path);
    this.#retries = retries;
  }

  async *chunks(signal: AbortSignal): AsyncGenerator<Buffer> {
    try {
      for (;;) {
        signal.throwIfAborted();
        const attempt = abortScope(signal);
        try {
          if (yield* this.#attempt(attempt.signal)) return;
        } catch (error) {
          attempt.end();
          await this.#retries.wait(this.#name, error, signal);
        } finally {
          attempt.end();
        }
      }
    } finally {
      this.#retries.clear(this.#name);
    }
  }

  /** Yields what one answer adds, and returns whether the file is known to be whole. */
  async *#attempt(signal: AbortSignal): AsyncGenerator<Buffer, boolean> {
    const [offset, validator] = [this.#passed, this.#validator];
    const reading = await this.#file.open(offset > 0 && validator ? { offset, validator } : undefined, signal);
    if (offset > 0 && (reading.size ?? this.#size) !== (this.#size ?? reading.size)) throw this.#changed();
    this.#size = offset > 0 ? (reading.size ?? this.#size) : reading.size;
    this.#file.size = this.#size ?? this.#file.size;
    const end = yield* this.#take(reading);
    if (end < (this.#size ?? this.#passed)) {
      if (this.#size === undefined && !reading.mayEndEarly) throw this.#changed();
      throw new OriginError("the answer ended before the file did.");
    }
    if (this.#doubtedEnd === end || (await this.#isBeyondDoubt(reading, signal))) return true;
    this.#doubtedEnd = end;
    this.#validator = undefined;
    return false;
  }

  /** Compares the bytes that have come before, and yields the others. Returns where the answer ended. */
  async *#take(reading: Reading): AsyncGenerator<Buffer, number> {
    const again = createHash("sha256");
    let position = reading.offset;
    for await (const chunk of reading.body) {
      const repeated = chunk.subarray(0, Math.max(0, this.#passed - position));
      position += chunk.length;
      if (position > (this.#size ?? Infinity)) throw this.#changed();
      if (repeated.length > 0) {
        again.update(repeated);
        if (position >= this.#passed && !again.digest().equals(this.#hash.copy().digest())) throw this.#changed();
      }
      if (repeated.length === chunk.length) continue;
      const fresh = chunk.subarray(repeated.length);
      // The validator stands for the bytes that have been passed on only now that they are known to be this answer's.
      if (this.#doubtedEnd === undefined) this.#validator = reading.validator;
      this.#hash.update(fresh);
      this.#passed = position;
      this.#retries.clear(this.#name);
      yield fresh;
    }
    return position;
  }

  /** Whether an answer that has ended was neither cut short, nor taken from a file that was being written. */
  async #isBeyondDoubt({ mayEndEarly, validator }: Reading, signal: AbortSignal): Promise<boolean> {
    const { sha256, isSnapshot } = this.#file;
    if (sha256?.toLowerCase() === this.#hash.copy().digest("hex")) return true;
    if (mayEndEarly && this.#size === undefined) return false;
    if (isSnapshot || validator === undefined) return true;
    // A URL that works only once, or has just expired, has nothing more to say.
    const describe = (): Promise<string | undefined> =>
      this.#file.describe(signal).then(
        (description) => description.validator,
        (error: unknown) => (isTransient(error) ? Promise.reject(error as Error) : undefined),
      );
    return ((await this.#retries.run(this.#name, describe, signal)) ?? validator) === validator;
  }

  #changed(): FileChanged {
    return new FileChanged(
      `The file ${this.#name} changed at its origin while it was read. Let it settle, and then edit spec.files.`,
    );
  }
}
