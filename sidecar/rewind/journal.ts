import { createHash } from "node:crypto";
import { appendFile, mkdir, readdir, readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { IndexPage, type IndexedSegment } from "../../proto/generated/halocast/v1/rewind.ts";
import { messageOf } from "../../common/base/message-of.ts";
import { Semaphore } from "../../common/base/semaphore.ts";
import { writeFault, type OnFault } from "./faults.ts";

/** A file holds the segments that began within one span of this length, so that it can be removed whole. */
const SPAN_MS = 300_000;
/** The most writes that may wait for a slow disk. A restarted pod can get what is left out from another. */
const MAX_WAITING = 1024;

/**
 * Keeps the index on disk, so that it outlasts a restart of the store and the source at once. No method rejects.
 *
 * A file is named CHANNEL-SPAN, where CHANNEL is a checksum of the channel's root. Each line is a checksum, a space, and
 * an `IndexPage` in base64. A damaged line therefore costs no other.
 */
export class Journal {
  readonly #folder: string;
  readonly #prefix: string;
  readonly #onFault: OnFault;
  readonly #changes = new Semaphore(1);
  /** The size of each span's file. */
  readonly #sizes = new Map<number, number>();
  /** The multivariant playlist that was written last, and to which span. */
  #written = { span: -1, multivariant: "" };

  /** `root` is the channel's root certificate. Another channel of the same name may have used the folder before. */
  constructor(folder: string, root: string, onFault: OnFault) {
    this.#folder = folder;
    this.#prefix = `${checksumOf(root)}-`;
    this.#onFault = onFault;
  }

  get bytes(): number {
    return [...this.#sizes.values()].reduce((sum, size) => sum + size, 0);
  }

  /** Reads all pages, the oldest first, and removes the files of any other channel. */
  load(take: (page: IndexPage) => void): Promise<void> {
    return this.#changes.run(async () => {
      for (const name of (await readdir(this.#folder).catch(() => [])).sort()) {
        const [file, span] = [join(this.#folder, name), Number(name.slice(this.#prefix.length))];
        try {
          if (name.startsWith(this.#prefix) && span >= 0) this.#parse(span, await readFile(file, "latin1"), take);
          else await rm(file, { force: true });
        } catch (error) {
          this.#onFault("damaged", { file, cause: messageOf(error) });
        }
      }
    });
  }

  /** Appends segments, and the multivariant playlist if it is new. */
  async append(segments: readonly IndexedSegment[], multivariant: string): Promise<void> {
    const texts = new Map<number, string>();
    for (const segment of segments) {
      const span = Math.floor(segment.beganAtMs / SPAN_MS);
      const isNews =
        span > this.#written.span || (span === this.#written.span && multivariant !== this.#written.multivariant);
      if (isNews) this.#written = { span, multivariant };
      const page = IndexPage.encode({ segments: [segment], multivariant: isNews ? multivariant : "" }).finish();
      const record = Buffer.from(page).toString("base64");
      // A line begins with its line break, so that one which a crash has cut short does not run into the next.
      texts.set(span, `${texts.get(span) ?? ""}\n${checksumOf(record)} ${record}`);
    }
    if (texts.size === 0 || this.#changes.jobs > MAX_WAITING) return;
    await this.#change(async () => {
      await mkdir(this.#folder, { recursive: true, mode: 0o700 });
      for (const [span, text] of texts) {
        await appendFile(this.#fileOf(span), text);
        this.#sizes.set(span, (this.#sizes.get(span) ?? 0) + text.length);
      }
    });
  }

  /** Removes the files whose segments all began before a time. */
  removeBefore(timeMs: number): Promise<void> {
    return this.#change(async () => {
      for (const span of this.#sizes.keys()) {
        if ((span + 1) * SPAN_MS > timeMs) continue;
        await rm(this.#fileOf(span), { force: true });
        this.#sizes.delete(span);
      }
    });
  }

  #parse(span: number, text: string, take: (page: IndexPage) => void): void {
    this.#sizes.set(span, text.length);
    for (const line of text.split("\n").filter(Boolean)) {
      const [checksum, record = ""] = line.split(" ");
      if (checksum === checksumOf(record)) take(IndexPage.decode(Buffer.from(record, "base64")));
      else this.#onFault("damaged", { file: this.#fileOf(span), cause: "a line does not match its checksum" });
    }
  }

  #change(job: () => Promise<void>): Promise<void> {
    return this.#changes
      .run(job)
      .catch((error: unknown) => this.#onFault(writeFault(error), { folder: this.#folder, cause: messageOf(error) }));
  }

  #fileOf(span: number): string {
    return join(this.#folder, `${this.#prefix}${span}`);
  }
}

function checksumOf(text: string): string {
  return createHash("sha256").update(text).digest("hex").slice(0, 8);
}
