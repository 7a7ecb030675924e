import type { Manifest } from "../manifest/manifest.ts";

/** The most pieces in a run. It bounds how long hashing them holds up a live stream, which is about a millisecond. */
export const MAX_RUN_PIECES = 16;

/** Requests for consecutive pieces of one file. */
export type Run<Request> = [first: Request, ...rest: Request[]];

/**
 * Gathers the requests that are made in one go, and passes them on in runs. A run takes one call of the disk, and handing
 * a call to a thread costs more CPU than copying a piece does.
 */
export class Runs<Request extends { readonly piece: number }> {
  readonly #manifest: Pick<Manifest, "pieces" | "fileOf">;
  readonly #onRun: (run: Run<Request>) => void;
  readonly #waiting: Request[] = [];

  constructor(manifest: Pick<Manifest, "pieces" | "fileOf">, onRun: (run: Run<Request>) => void) {
    this.#manifest = manifest;
    this.#onRun = onRun;
  }

  add(request: Request): void {
    if (this.#waiting.push(request) === 1) process.nextTick(() => this.#flush());
  }

  #flush(): void {
    const runs: Run<Request>[] = [];
    for (const request of this.#waiting.splice(0).sort((a, b) => a.piece - b.piece)) {
      const run = runs.at(-1);
      if (run && this.#continues(run, request.piece)) run.push(request);
      else runs.push([request]);
    }
    for (const run of runs) this.#onRun(run);
  }

  #continues(run: Run<Request>, piece: number): boolean {
    if (run.length === MAX_RUN_PIECES || piece !== run[0].piece + run.length) return false;
    return piece < this.#manifest.pieces && this.#manifest.fileOf(piece).firstPiece < piece;
  }
}
