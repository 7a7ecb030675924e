import type { KeyObject } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { backoffMs, type Backoff } from "../../../common/base/backoff.ts";
import { messageOf } from "../../../common/base/message-of.ts";
import type { OriginList } from "../../../common/model/file-origins.ts";
import { quotedPath } from "../../../common/model/file-paths.ts";
import { InputError, unexpected } from "../../../common/source-url/input-error.ts";
import { abortScope } from "../../media/ingest/base/abort-scope.ts";
import type { DiskStore } from "../store/disk-store.ts";
import { StoreError } from "../store/space.ts";
import { SpoolWriter, VersionError } from "../store/spool-writer.ts";
import { FileChanged, type OriginFile } from "./origin-file.ts";
import { Origins } from "./origins.ts";
import { ReadAhead } from "./read-ahead.ts";
import { Retries } from "./retries.ts";
import { SizeSurvey } from "./size-survey.ts";
import { WholeRead } from "./whole-read.ts";

const WAITS = {
  transient: { firstMs: 250, longestMs: 15_000 },
  lasting: { firstMs: 2000, longestMs: 30_000 },
  // Each attempt at a full spool reads a part of a file again.
  spool: { firstMs: 10_000, longestMs: 600_000 },
} satisfies Record<string, Backoff>;
/** How often a whole spool is asked whether it has been damaged. */
const REVIEW_MS = 1000;
/** How long a source waits for the first of the edges' pages, and for each next one, and how often it looks. */
const PAGE_WAIT = { firstMs: 30_000, nextMs: 2000, stepMs: 50 };

export interface SpoolerOptions {
  readonly origins: OriginList;
  readonly secretFolder?: string | undefined;
  readonly store: DiskStore;
  readonly signingKey: KeyObject;
  /** Whether an earlier source has sent edges some of this version. */
  readonly wasSent?: boolean | undefined;
  readonly log: Pick<Logger, "info" | "warn">;
  readonly onRetry?: (() => void) | undefined;
  readonly environment?: NodeJS.ProcessEnv;
  readonly waits?: typeof WAITS;
}

/**
 * Fills a source's spool from the origins, and keeps it whole. It meets three kinds of failure:
 * - A transient one, such as a timeout, is the `problem` while the read goes on from where it was.
 * - A lasting one, such as a 404 or a full spool, is the `failure` until somebody mends it. It is not signed, so that
 *   mending it needs no new version.
 * - Wrong or changed bytes are the `failure` for good. It is signed, and so every edge learns of it.
 */
export class Spooler {
  /** The bytes that this process has passed from the origins to the spool. */
  readBytes = 0;
  /** Whether the spool has every file, and the final page. */
  isDone = false;
  readonly #options: SpoolerOptions;
  readonly #waits: typeof WAITS;
  readonly #retries: Retries;
  readonly #stopping = new AbortController();
  #running: Promise<void> | undefined;
  #survey: SizeSurvey | undefined;
  /** How far the present pass has got, as a count of files and bytes. */
  #position = 0;
  /** The last failure. It holds until a pass gets further than `position`. */
  #failure: { reason: string; position: number; count: number } | undefined;

  constructor(options: SpoolerOptions) {
    this.#options = options;
    this.#waits = options.waits ?? WAITS;
    let logged = "";
    this.#retries = new Retries(this.#waits.transient, (reason) => {
      if (reason !== logged) options.log.warn({ reason }, "cannot read the origin; retrying");
      logged = reason;
      options.onRetry?.();
    });
  }

  get failure(): string | undefined {
    return this.#options.store.failure ?? this.#failure?.reason ?? this.#survey?.failure;
  }

  get problem(): string | undefined {
    return this.#retries.problem;
  }

  /** The size of the whole version. It is unknown while some origin has not told a file's size. */
  get expectedBytes(): number | undefined {
    const { manifest } = this.#options.store.version;
    return manifest.isWhole ? manifest.files.reduce((sum, { bytes }) => sum + bytes, 0) : this.#survey?.totalBytes;
  }

  get expectedFiles(): number | undefined {
    const { manifest } = this.#options.store.version;
    return manifest.isWhole ? manifest.files.length : this.#survey?.files.length;
  }

  start(): void {
    this.#running ??= this.#run(this.#stopping.signal);
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    await this.#running;
  }

  async #run(signal: AbortSignal): Promise<void> {
    const { store, signingKey, log } = this.#options;
    if (this.#options.wasSent && store.manifest.pages === 0) await this.#awaitPages(signal);
    while (!signal.aborted && store.failure === undefined) {
      let waitMs = REVIEW_MS;
      if (!this.isDone || store.damage) {
        this.isDone = false;
        const writer = new SpoolWriter(store, signingKey);
        try {
          await this.#pass(writer, signal);
          [this.isDone, this.#failure] = [true, undefined];
          log.info({ files: this.expectedFiles, bytes: this.expectedBytes }, "the spool has every file");
        } catch (error) {
          if (signal.aborted) return;
          if (error instanceof VersionError || error instanceof FileChanged) return this.#fail(writer, error, signal);
          waitMs = this.#noteLasting(error);
        }
      }
      await sleep(waitMs, undefined, { signal }).catch(() => undefined);
    }
  }

  /** Waits for edges to return the pages of a spool that is lost. Without them, a changed file would be signed afresh. */
  async #awaitPages(signal: AbortSignal): Promise<void> {
    const { manifest } = this.#options.store.version;
    this.#options.log.info("the spool is empty; waiting for edges to return the manifest");
    let [pages, untilMs] = [0, performance.now() + PAGE_WAIT.firstMs];
    while (!signal.aborted && !manifest.hasEnded && performance.now() < untilMs) {
      await sleep(PAGE_WAIT.stepMs);
      if (manifest.pages > pages) [pages, untilMs] = [manifest.pages, performance.now() + PAGE_WAIT.nextMs];
    }
  }

  /** Goes through all files from the first. The writer reads only those that the spool lacks. */
  async #pass(writer: SpoolWriter, outer: AbortSignal): Promise<void> {
    const { origins: list, secretFolder, store, environment = process.env } = this.#options;
    this.#position = 0;
    if (await this.#isSpoolWhole()) return;
    outer.throwIfAborted();
    const { signal, end } = abortScope(outer);
    const origins = new Origins(list, secretFolder, environment);
    try {
      const files = this.#asSigned(await origins.list(this.#retries, signal));
      for (const [index, { isEnded, bytes }] of store.files.entries())
        if (isEnded && files[index]) files[index].size = bytes;
      this.#survey = new SizeSurvey(files);
      this.#survey.start(this.#waits.transient, signal);
      const ahead = new ReadAhead(files, (file) => new WholeRead(file, this.#retries).chunks(signal));
      for (const [index, file] of files.entries()) {
        signal.throwIfAborted();
        const start = this.#position;
        await writer.add(file.path, () => this.#counted(file, ahead.take(index)), file);
        this.#reach(start + 1 + (file.size ?? 0));
      }
      await writer.finish();
    } finally {
      end();
      origins.close();
    }
  }

  async #isSpoolWhole(): Promise<boolean> {
    const { manifest, pieces } = this.#options.store.version;
    if (!manifest.isWhole) return false;
    for (const file of manifest.files) await pieces.inspect(file);
    return manifest.files.every((file) => pieces.isWhole(file));
  }

  /** The files that a whole manifest has. What a folder has gained since it was signed is no part of the version. */
  #asSigned(listed: OriginFile[]): OriginFile[] {
    const { manifest } = this.#options.store.version;
    if (!manifest.isWhole) return listed;
    const byPath = new Map(listed.map((file) => [file.path, file]));
    return manifest.files.map(({ path }) => {
      const file = byPath.get(path);
      if (file) return file;
      throw new InputError(`${quotedPath(path)} is no longer at the origin. Put it back, or edit spec.files.`);
    });
  }

  async *#counted(file: OriginFile, chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    let size = 0;
    for await (const chunk of chunks) {
      this.readBytes += chunk.length;
      size += chunk.length;
      yield chunk;
      this.#reach(this.#position + chunk.length);
    }
    file.size = size;
  }

  #reach(position: number): void {
    this.#position = position;
    if (position > (this.#failure?.position ?? Infinity)) this.#failure = undefined;
  }

  /** Returns how long to wait for the next pass. */
  #noteLasting(error: unknown): number {
    const isSpool = error instanceof StoreError;
    const reason = isSpool ? spoolFailure(error) : messageOf(unexpected(error));
    const count = this.#failure?.count ?? 0;
    if (reason !== this.#failure?.reason)
      this.#options.log.warn({ reason }, "cannot fill the spool until this is mended");
    this.#failure = { reason, position: this.#position, count: count + 1 };
    this.#options.onRetry?.();
    return backoffMs(isSpool ? this.#waits.spool : this.#waits.lasting, count);
  }

  async #fail(writer: SpoolWriter, { message: reason }: Error, signal: AbortSignal): Promise<void> {
    this.#failure = { reason, position: Infinity, count: 0 };
    this.#options.log.warn({ reason }, "the version has failed");
    while (!signal.aborted) {
      try {
        return await writer.fail(reason);
      } catch {
        // The disk may have no room for the page. Edges release nothing meanwhile, since they have no final page at all.
        await sleep(this.#waits.lasting.longestMs, undefined, { signal }).catch(() => undefined);
      }
    }
  }
}

function spoolFailure({ kind, message }: StoreError): string {
  return kind === "full"
    ? "The source's spool is full. Set spec.source.spoolSize to more than the files' size, or free space on its node."
    : `The source cannot write its spool. ${message}`;
}
