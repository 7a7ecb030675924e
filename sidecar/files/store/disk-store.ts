import { PIECE_BYTES } from "../../../common/model/file-limits.ts";
import type { ManifestProgress } from "../../core/transfer/inputs.ts";
import type { PieceStore, WriteResult } from "../../drivers/transfer-ports.ts";
import type { ManifestFile } from "../manifest/manifest.ts";
import { verifyRelease } from "../manifest/release.ts";
import type { Distribution, DistributionHost } from "./distribution.ts";
import { RecentPieces } from "./recent-pieces.ts";
import { bytesOf, Reuse } from "./reuse.ts";
import { MAX_RUN_PIECES, Runs, type Run } from "./runs.ts";
import { damageOf } from "./shown-file.ts";
import type { StoredVersion } from "./version.ts";

/** After a full disk, the store takes pieces again once there is room for the longest run. */
const RESUME_BYTES = MAX_RUN_PIECES * PIECE_BYTES;

export const CONFLICT =
  "The source has signed two different manifests for this version, so the files changed at the origin while it " +
  "restarted. Edit spec.files to make a new version.";

type Read = { piece: number; done: (data: Uint8Array | undefined) => void };
type Write = { piece: number; data: Uint8Array; done: (result: WriteResult) => void };
type Work = "write" | "reuse" | "review" | "page";

export interface StoreEvents {
  /** The manifest, the problem or the release has changed. */
  onChange(): void;
  /** A piece that was described is now held, or no longer held, for another reason than a write. */
  onPiece(piece: number): void;
  /** The store is of no more use. Its owner must close it and open the version again. */
  onLost(reason: string): void;
}

/** The newest version of a distribution, as its transfer sees it. */
export class DiskStore implements PieceStore {
  readonly version: StoredVersion;
  readonly #distribution: Distribution;
  readonly #host: DistributionHost;
  readonly #events: StoreEvents;
  readonly #reuse: Reuse;
  readonly #recent = new RecentPieces();
  readonly #reads: Runs<Read>;
  readonly #writes: Runs<Write>;
  readonly #damaged = new Set<ManifestFile>();
  /** By the work that failed: why it did. Each is cleared when that work next succeeds. */
  readonly #problems = new Map<Work, string>();
  #reusing: Promise<void> | undefined;
  #showsEach = false;
  #isClosed = false;

  constructor(distribution: Distribution, version: StoredVersion, host: DistributionHost, events: StoreEvents) {
    this.version = version;
    this.#distribution = distribution;
    this.#host = host;
    this.#events = events;
    this.#reads = new Runs(version.manifest, (run) => void this.#readRun(run));
    this.#writes = new Runs(version.manifest, (run) => void this.#writeRun(run));
    this.#reuse = new Reuse(version, {
      earlier: () => (version.isReleased ? [] : distribution.versions.filter((other) => other !== version)),
      claim: (files) => this.#claim(files),
      write: (piece, data) => this.#write(piece, data),
      isClosed: () => this.#isClosed,
    });
    distribution.watcher = {
      onLost: (reason) => events.onLost(reason),
      onDamaged: (file, pieces) => {
        this.#damaged.add(file);
        for (const piece of pieces) this.#recent.delete(piece);
        for (const piece of pieces) if (piece < this.#reuse.pieces) events.onPiece(piece);
      },
    };
  }

  get manifest(): ManifestProgress {
    const { pages, isWhole, failure, lastDigest } = this.version.manifest;
    const { pieces, bytes, isBehind } = this.#reuse;
    const digest = isWhole ? lastDigest : undefined;
    return { pages, pieces, bytes, isWhole: isWhole && !isBehind, hasFailed: failure !== undefined, digest };
  }

  get files(): readonly Readonly<ManifestFile>[] {
    return this.version.manifest.files;
  }

  get problem(): string | undefined {
    return this.version.manifest.refusal ?? this.#problems.values().next().value;
  }

  /** Why the version has failed, as its final page says. */
  get failure(): string | undefined {
    return this.version.manifest.failure;
  }

  /** Names a file that has been damaged on disk, and is not whole again yet. */
  get damage(): string | undefined {
    for (const file of this.#damaged) {
      if (!this.version.pieces.isWhole(file)) return damageOf(file);
      this.#damaged.delete(file);
    }
    return undefined;
  }

  /** The stored proof, unless it is damaged. A peer that was given a damaged one would take it for a forgery. */
  get releaseProof(): Uint8Array | undefined {
    const proof = this.version.releaseProof;
    return proof && this.isReleaseProof(proof) ? proof : undefined;
  }

  get isReleased(): boolean {
    return this.version.isReleased;
  }

  has(piece: number): boolean {
    return this.version.pieces.has(piece);
  }

  sizeOf(piece: number): number {
    return this.version.manifest.sizeOf(piece);
  }

  read(piece: number, done: (data: Uint8Array | undefined) => void): void {
    const recent = this.#recent.get(piece);
    if (recent) return done(recent);
    this.#reads.add({ piece, done });
  }

  write(piece: number, data: Uint8Array, done: (result: WriteResult) => void): void {
    this.#writes.add({ piece, data, done });
  }

  readPage(page: number, done: (data: Uint8Array | undefined) => void): void {
    this.version.log.read(page).then(done, () => done(undefined));
  }

  writePage(page: number, data: Uint8Array, done: (result: WriteResult) => void): void {
    this.version.log.append(page, data).then(
      (result) => {
        if (result === "conflicting") this.#setProblem("page", CONFLICT);
        done(result === "conflicting" ? "failed" : result);
        if (result === "stored") void this.describe();
      },
      (error: unknown) => {
        this.#fail("write", error);
        done("failed");
      },
    );
  }

  isReleaseProof(proof: Uint8Array): boolean {
    return verifyRelease(proof, this.version.log.key);
  }

  release(proof: Uint8Array): void {
    const { version } = this;
    if (version.releaseProof && (proof.length === 0 || this.releaseProof)) return;
    version.releaseProof = Buffer.from(proof);
    void this.#show();
  }

  /** Says whether files wait for `release`. They do until this is called. */
  setTogether(isTogether: boolean): void {
    this.#showsEach = !isTogether;
  }

  /** For a source: writes a file's pieces from the nth on, before their page is signed. The error is fit for a status. */
  async writeAhead(index: number, nth: number, data: Uint8Array): Promise<void> {
    try {
      await this.#host.space.admit(data.length);
      await this.version.pieces.writeAhead(index, nth, [data]);
    } catch (error) {
      throw this.#host.space.explain(error);
    }
  }

  /** For a source: holds a piece that was written ahead, now that its page is signed. */
  hold(piece: number): void {
    if (this.has(piece)) return;
    this.version.pieces.hold(piece);
    if (piece < this.#reuse.pieces) this.#events.onPiece(piece);
  }

  /** For a source: stores a described piece that came from the origin, and says whether it is the manifest's. */
  async restore(piece: number, data: Uint8Array): Promise<boolean> {
    const had = this.has(piece);
    const isValid = await this.#write(piece, data).catch((error: unknown) => {
      throw this.#host.space.explain(error);
    });
    if (isValid && !had && piece < this.#reuse.pieces) this.#events.onPiece(piece);
    return isValid;
  }

  /** Removes the earlier versions that show nothing. */
  dropEarlier(): Promise<void> {
    return this.#distribution.dropUnshown();
  }

  /** Raises `manifest` to what the pages say, after looking for the new pieces in earlier versions. It never rejects. */
  describe(): Promise<void> {
    return this.#isClosed ? Promise.resolve() : (this.#reusing ??= this.#catchUp());
  }

  /** Saves, shows what is due, and tries again whatever has failed. The library calls it each second. */
  async review(): Promise<void> {
    if (this.#problems.has("reuse")) void this.describe();
    await this.#show();
    if (!this.#problems.has("write") || this.#problems.has("review")) return;
    await this.#host.space.measure(RESUME_BYTES).then(
      () => this.#setProblem("write", undefined),
      () => this.dropEarlier().catch(() => {}),
    );
  }

  /** Ends the transfer's use of the store. The files are still served. */
  async close(): Promise<void> {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#distribution.watcher = undefined;
    await this.#reusing;
    await this.#show();
  }

  get isClosed(): boolean {
    return this.#isClosed;
  }

  async #catchUp(): Promise<void> {
    const tell = (): void => void (this.#isClosed || this.#events.onChange());
    try {
      for (let pages = -1; pages < this.version.manifest.pages && !this.#isClosed; tell()) {
        pages = this.version.manifest.pages;
        await this.#reuse.advance(tell);
        if (this.manifest.isWhole && this.#distribution.versions.length > 1) await this.dropEarlier();
        this.#setProblem("reuse", undefined);
      }
    } catch (error) {
      this.#fail("reuse", error);
    }
    this.#reusing = undefined;
  }

  /** Earlier versions that show nothing give way if the space is short. */
  async #claim(files: readonly ManifestFile[]): Promise<void> {
    const filesOf = (version: StoredVersion): readonly ManifestFile[] =>
      version === this.version ? files : version.manifest.files;
    const claim = (): void =>
      this.#host.space.claim(this.#distribution.name, bytesOf(this.#distribution.versions, filesOf));
    try {
      claim();
    } catch {
      await this.dropEarlier();
      claim();
    }
  }

  async #write(piece: number, data: Uint8Array): Promise<boolean> {
    return (await this.#store(piece, [data]))[0] === true;
  }

  async #store(first: number, run: readonly Uint8Array[]): Promise<boolean[]> {
    const bytes = run.reduce((sum, { length }, nth) => sum + (this.has(first + nth) ? 0 : length), 0);
    if (bytes > 0) await this.#host.space.admit(bytes);
    return this.version.pieces.writeRun(first, run);
  }

  async #writeRun(run: Run<Write>): Promise<void> {
    const areValid = await this.#store(
      run[0].piece,
      run.map(({ data }) => data),
    ).catch((error: unknown) => this.#fail("write", error));
    for (const [nth, { piece, data, done }] of run.entries()) {
      if (areValid?.[nth]) this.#recent.add(piece, data);
      done(areValid ? (areValid[nth] ? "stored" : "invalid") : "failed");
    }
  }

  async #readRun(run: Run<Read>): Promise<void> {
    const parts = await this.version.pieces.readRun(run[0].piece, run.length).catch(() => []);
    for (const [nth, { done }] of run.entries()) done(parts[nth]);
  }

  async #show(): Promise<void> {
    const { isReleased } = this;
    await this.#distribution.review(this.#showsEach).then(
      () => this.#setProblem("review", undefined),
      (error: unknown) => this.#fail("review", error),
    );
    if (isReleased !== this.isReleased && !this.#isClosed) this.#events.onChange();
  }

  #fail(work: Work, cause: unknown): void {
    const error = this.#host.space.explain(cause);
    if (!this.#problems.has(work) && !this.#isClosed) this.#host.report(this.#distribution.name, error);
    this.#setProblem(work, error.message);
  }

  #setProblem(work: Work, problem: string | undefined): void {
    const before = this.problem;
    if (problem === undefined) this.#problems.delete(work);
    else this.#problems.set(work, problem);
    if (before !== this.problem && !this.#isClosed) this.#events.onChange();
  }
}
