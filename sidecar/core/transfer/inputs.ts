// What a transfer's peer may look at, besides the events that it is given.

/** How much of the manifest a store has. None of these ever goes back. */
export interface ManifestProgress {
  /** The store has the pages below this number. */
  readonly pages: number;
  /**
   * The pieces that those pages describe, and their bytes. A store raises these only once it has looked for the pieces
   * in an earlier version, since the peer then takes any that it lacks.
   */
  readonly pieces: number;
  readonly bytes: number;
  /** Whether the final page has come and says that the version is good. */
  readonly isWhole: boolean;
  /** Whether the final page has come and says that the version has failed. Only pages flow after that. */
  readonly hasFailed: boolean;
  /** The digest of the final page, once the manifest is whole. */
  readonly digest?: string | undefined;
}

/** What a store can tell without reading its disk. */
export interface Holdings {
  readonly manifest: ManifestProgress;
  /** Why the store cannot take pieces now, such as a full disk. */
  readonly problem?: string | undefined;
  /** Names a file that was damaged on disk, until it is whole again. */
  readonly damage?: string | undefined;
  /** The proof that `release` was given before a restart, if it was not empty. */
  readonly releaseProof?: Uint8Array | undefined;
  /** On an edge: whether the version's key has signed this proof. */
  isReleaseProof?(proof: Uint8Array): boolean;
  /** Whether the files are shown. */
  readonly isReleased: boolean;
  /** Both take a piece that the manifest describes. */
  has(piece: number): boolean;
  sizeOf(piece: number): number;
}

/** The bandwidth in one direction that live streams leave to a transfer. */
export interface Allowance {
  /** The present rate, which is Infinity if there is no limit. It may change at any time. */
  bps(nowMs: number): number;
  /** When the next piece may pass. The peer asks again at that time, and at least once a second while it has work. */
  openAtMs(nowMs: number): number;
  spend(bytes: number, nowMs: number): void;
}

export interface Allowances {
  readonly upload: Allowance;
  readonly download: Allowance;
  /** Whether the peer is outside its hours. */
  isPaused(nowMs: number): boolean;
}

/** `invalid` blames the sender. `failed` is this peer's own trouble, which `Holdings.problem` then names. */
export type WriteResult = "stored" | "invalid" | "failed";
