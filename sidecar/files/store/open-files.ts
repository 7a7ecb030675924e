import type { FileHandle } from "node:fs/promises";

const MOST_IDLE = 8;

interface Opened {
  readonly handle: Promise<FileHandle>;
  users: number;
}

/** A file that stays open, even if it is deleted, until `release` is called. */
export interface Lease {
  readonly handle: FileHandle;
  release(): void;
}

/** Shares one descriptor among a file's users, and keeps a few open that nobody uses. */
export class OpenFiles<Key> {
  readonly #open: (key: Key) => Promise<FileHandle>;
  /** In the order of their last use. */
  readonly #opened = new Map<Key, Opened>();

  constructor(open: (key: Key) => Promise<FileHandle>) {
    this.#open = open;
  }

  async lease(key: Key): Promise<Lease> {
    const opened = this.#opened.get(key) ?? { handle: this.#open(key), users: 0 };
    this.#opened.delete(key);
    this.#opened.set(key, opened);
    opened.users++;
    const release = (): void => {
      if (--opened.users > 0) return;
      if (this.#opened.get(key) === opened) this.closeIdle(MOST_IDLE);
      else close(opened);
    };
    try {
      return { handle: await opened.handle, release };
    } catch (error) {
      if (this.#opened.get(key) === opened) this.#opened.delete(key);
      throw error;
    }
  }

  async use<Result>(key: Key, job: (handle: FileHandle) => Promise<Result>): Promise<Result> {
    const lease = await this.lease(key);
    return job(lease.handle).finally(() => lease.release());
  }

  /** Makes the next user open the file anew. Present users keep their descriptor. */
  forget(key: Key): void {
    const opened = this.#opened.get(key);
    this.#opened.delete(key);
    if (opened?.users === 0) close(opened);
  }

  forgetAll(): void {
    for (const key of this.#opened.keys()) this.forget(key);
  }

  closeIdle(keep = 0): void {
    for (const [key, { users }] of this.#opened) {
      if (this.#opened.size <= keep) return;
      if (users === 0) this.forget(key);
    }
  }
}

/** An error on closing is ignored, since nothing is trusted until a sync has succeeded. */
function close({ handle }: Opened): void {
  handle.then((opened) => opened.close()).catch(() => {});
}
