import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { FileRequest, IndexedFile } from "../../proto/generated/halocast/v1/rewind.ts";
import { LruMap } from "../../common/base/lru-map.ts";
import { now } from "../../common/process/alarm.ts";
import { isIntact } from "./digest.ts";
import type { OnFault } from "./faults.ts";

/** The longest that one holder gets for a file. A player has given up on a segment by then. */
const HOLDER_LIMIT_MS = 20_000;
/** How long an edge is not asked first after it has sent nothing in time, and not at all after it has sent wrong bytes. */
const AVOID_MS = { slow: 10_000, forged: 600_000 };
const MAX_AVOIDED = 1024;

/** Reads a file from another pod until it ends, fails or the signal aborts. It never rejects. */
export type ReadFrom = (
  holder: Contact,
  request: FileRequest,
  onData: (data: Uint8Array) => void,
  signal: AbortSignal,
) => Promise<void>;

export interface FetcherOptions {
  /** The pods to ask, in order. Edges are asked before cloud pods only briefly, and again after them. */
  readonly holders: () => readonly Contact[];
  readonly readFrom: ReadFrom;
  readonly onBytes: (from: Contact, bytes: number) => void;
  readonly onFault: OnFault;
}

/** The bytes of a file that have come so far, and who sent them. */
interface Download {
  readonly file: IndexedFile;
  readonly bytes: Buffer<ArrayBuffer>;
  size: number;
  senders: Contact[];
}

/**
 * Fetches files from other pods. Each holder goes on from where the one before it stopped, so an edge with little upload
 * to spare still saves the store a part. Invariant: only bytes that match the index's digest are returned.
 */
export class Fetcher {
  readonly #options: FetcherOptions;
  /** Until when each edge is avoided, by its key. */
  readonly #slow = new LruMap<number>(MAX_AVOIDED);
  readonly #forgers = new LruMap<number>(MAX_AVOIDED);

  constructor(options: FetcherOptions) {
    this.#options = options;
  }

  /** `patienceMs` is the time that the edges before the first cloud pod get together. */
  async fetch(file: IndexedFile, patienceMs: number): Promise<Buffer | undefined> {
    const holders = this.#options.holders();
    const download: Download = { file, bytes: Buffer.allocUnsafeSlow(file.size), size: 0, senders: [] };
    const firstCloud = holders.findIndex(({ role }) => role !== "edge");
    const nearby = holders.slice(0, Math.max(0, firstCloud));
    const patience = AbortSignal.timeout(Math.ceil(patienceMs));
    const unfinished: Contact[] = [];
    for (const edge of nearby) {
      const isAsked = !patience.aborted && !isAvoided(this.#slow, edge);
      if (isAsked && (await this.#takeFrom(edge, download, patience))) return download.bytes;
      if (isAsked && patience.aborted && !download.senders.includes(edge))
        this.#slow.set(edge.key, now() + AVOID_MS.slow);
      if (!isAsked || patience.aborted) unfinished.push(edge);
    }
    for (const holder of [...holders.slice(nearby.length), ...unfinished])
      if (await this.#takeFrom(holder, download, AbortSignal.timeout(HOLDER_LIMIT_MS))) return download.bytes;
    return undefined;
  }

  /** Gets what is missing from one holder. Resolves with whether the file is now whole and right. */
  async #takeFrom(holder: Contact, download: Download, signal: AbortSignal): Promise<boolean> {
    const { readFrom, onBytes, onFault } = this.#options;
    const { file, bytes, size: offset } = download;
    if (isAvoided(this.#forgers, holder)) return false;
    const onData = (data: Uint8Array): void => {
      const wanted = data.subarray(0, file.size - download.size);
      bytes.set(wanted, download.size);
      download.size += wanted.length;
      onBytes(holder, data.length);
    };
    await readFrom(holder, { name: file.name, offset }, onData, signal);
    if (download.size > offset) download.senders.push(holder);
    if (download.size < file.size) return false;
    if (await isIntact(file, bytes)) return true;

    const { senders } = download;
    const edges = senders.filter(({ role }) => role === "edge");
    onFault("forged", { file: file.name, from: senders.map(({ id }) => id) });
    // Of several edges, any may be honest.
    for (const { key } of edges) this.#forgers.set(key, now() + (edges.length > 1 ? AVOID_MS.slow : AVOID_MS.forged));
    [download.size, download.senders] = [0, []];
    return offset > 0 && this.#takeFrom(holder, download, signal);
  }
}

function isAvoided(avoided: ReadonlyMap<string, number>, { key }: Contact): boolean {
  return now() < (avoided.get(key) ?? 0);
}
