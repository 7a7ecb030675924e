import { status, type ServerWritableStream } from "@grpc/grpc-js";
import { once } from "node:events";
import {
  IndexPage,
  type FileChunk,
  type FileRequest,
  type IndexRequest,
  type ReplayChunk,
  type ReplayRequest,
  type SegmentRun,
} from "../../proto/generated/halocast/v1/rewind.ts";
import { RewindService } from "../../proto/generated/halocast/v1/services.ts";
import { Semaphore } from "../../common/base/semaphore.ts";
import { scaledRate, TokenBuckets } from "../../common/base/token-bucket.ts";
import type { SignedBlock } from "../../common/model/block.ts";
import type { Credential } from "../../common/model/credential.ts";
import { Refusal } from "../../common/identity/refusal.ts";
import { now, pause } from "../../common/process/alarm.ts";
import { callerOf, quotaHolderOf } from "./authoriser.ts";
import type { ServiceHost } from "./endpoint.ts";
import { MAX_RUNS } from "./rewind-client.ts";

/** The most calls in progress from one caller, and from all. Each holds a whole file in memory. */
const CALLS = { each: 6, all: 64 };
/** The same for replays, which hold no memory of their own. Every shop may switch its screens on in the same minute. */
const REPLAYS = { each: 12, all: 1024 };
/** The rate limit on one caller's listings, each of which scans the index. */
const LISTINGS = { burst: 8, perSecond: 1 };
/** The longest that a call may last, so that a caller who does not read holds nothing for good. */
const CALL_LIMIT_MS = 60_000;
/** One edge gets this many times the stream's rate at most. A burst would queue in its downlink, before live blocks. */
const EDGE_RATE = { streams: 4, leastBps: 4e6 };
/** A chunk takes about this long on the uplink, so that a live block never waits long behind one. */
const CHUNK = { ms: 20, leastBytes: 2048, mostBytes: 65_536 };

const DENIED = new Refusal(status.PERMISSION_DENIED, "the registrar has not assigned this parent to the caller");
const BUSY = new Refusal(status.RESOURCE_EXHAUSTED, "the peer is sending all that it can");
const LACKING = new Refusal(status.NOT_FOUND, "the peer does not have that");
const TOO_SLOW = new Refusal(status.DEADLINE_EXCEEDED, "the call has taken too long");

/** The rate at which pieces are sent, and when the next may go. */
interface Pace {
  rateBps: number;
  nextAtMs: number;
}

/** What the Rewind service gives out. */
export interface RewindHolder {
  mayCall(caller: Credential): boolean;
  /** The segments that are in none of these runs, in pages of about this size; nothing if this pod is no authority. */
  list(known: readonly SegmentRun[], pageBytes: number): IndexPage[] | undefined;
  read(name: string): Promise<Buffer | undefined>;
  /** Recent blocks of a track; nothing if this pod is no last resort. */
  replay(request: ReplayRequest): SignedBlock[] | undefined;
  rates(): { uploadBps: number; bitrateBps: number };
  /**
   * Pays for bytes from upload that live blocks do not need, and returns 0; or else returns how long to wait. A replay's
   * bytes may go in a burst, since a new viewer waits for them.
   */
  takeSpareUpload(bytes: number, isReplay: boolean): number;
  onSent(bytes: number, to: Credential, isReplay: boolean): void;
}

interface Piece<Message> {
  readonly message: Message;
  readonly bytes: number;
  readonly isReplay?: boolean;
}

/** The Rewind service over gRPC. Its calls take turns, a chunk at a time, at the upload that the live stream leaves. */
export class GrpcRewindServer {
  readonly #endpoint: ServiceHost;
  readonly #holder: RewindHolder;
  readonly #turns = new Semaphore(1);
  readonly #listings = new TokenBuckets();
  /** The callers that have calls in progress, by key, each with when its next chunk may go. */
  readonly #callers = new Map<string, Pace & { calls: number }>();
  #calls = 0;

  constructor(endpoint: ServiceHost, holder: RewindHolder) {
    this.#endpoint = endpoint;
    this.#holder = holder;
    endpoint.addService(RewindService, {
      list: this.#list.bind(this),
      read: this.#read.bind(this),
      replay: this.#replay.bind(this),
    });
  }

  get #chunkBytes(): number {
    const bytes = Math.round((this.#holder.rates().uploadBps * CHUNK.ms) / 8000);
    return Math.min(CHUNK.mostBytes, Math.max(CHUNK.leastBytes, bytes));
  }

  #list(call: ServerWritableStream<IndexRequest, IndexPage>): void {
    const { name, maxUses } = quotaHolderOf(callerOf(call));
    if (!this.#listings.of(name).take(scaledRate(LISTINGS, maxUses), now())) return this.#endpoint.endCall(call, BUSY);
    void this.#answer(call, () => {
      const pages = this.#holder.list(call.request.known.slice(0, MAX_RUNS), this.#chunkBytes);
      return Promise.resolve(pages && measured(pages));
    });
  }

  #read(call: ServerWritableStream<FileRequest, FileChunk>): void {
    void this.#answer(call, async () => {
      const rest = (await this.#holder.read(call.request.name))?.subarray(call.request.offset);
      const size = this.#chunkBytes;
      const chunk = (data: Buffer): Piece<FileChunk> => ({ message: { data }, bytes: data.length });
      return (
        rest &&
        Array.from({ length: Math.ceil(rest.length / size) }, (_, at) =>
          chunk(rest.subarray(at * size, (at + 1) * size)),
        )
      );
    });
  }

  #replay(call: ServerWritableStream<ReplayRequest, ReplayChunk>): void {
    const { rateBps: asked = 0 } = call.request;
    const rateBps = asked > 0 ? asked : Infinity;
    const find = (): Promise<Iterable<Piece<ReplayChunk>> | undefined> => {
      const blocks = this.#holder.replay(call.request);
      return Promise.resolve(blocks && grouped(blocks, Math.min(this.#chunkBytes, (rateBps * CHUNK.ms) / 8000)));
    };
    void this.#answer(call, find, REPLAYS, { rateBps, nextAtMs: 0 });
  }

  /** Admits a call, and sends what `find` gives. */
  async #answer<Message>(
    call: ServerWritableStream<unknown, Message>,
    find: () => Promise<Iterable<Piece<Message>> | undefined>,
    limits = CALLS,
    ownPace?: Pace,
  ): Promise<void> {
    const { key } = callerOf(call);
    if (!this.#holder.mayCall(callerOf(call))) return this.#endpoint.endCall(call, DENIED);
    const use = this.#callers.get(key) ?? { calls: 0, rateBps: Infinity, nextAtMs: 0 };
    if (use.calls >= limits.each || this.#calls >= limits.all || this.#holder.rates().uploadBps === 0)
      return this.#endpoint.endCall(call, BUSY);
    this.#callers.set(key, use);
    use.calls++;
    this.#calls++;
    const ending = new AbortController();
    const timer = setTimeout(() => ending.abort(), CALL_LIMIT_MS).unref();
    call.once("cancelled", () => ending.abort());
    const pieces = await find();
    for (const piece of pieces ?? []) {
      if (ending.signal.aborted) break;
      if (!ownPace) use.rateBps = this.#rateBpsFor(callerOf(call));
      await this.#send(call, piece, ownPace ?? use, ending.signal);
    }
    clearTimeout(timer);
    this.#calls--;
    if (--use.calls === 0) this.#callers.delete(key);
    if (call.cancelled) return;
    if (!pieces || ending.signal.aborted) return this.#endpoint.endCall(call, pieces ? TOO_SLOW : LACKING);
    call.end();
    this.#endpoint.release(call);
  }

  #rateBpsFor({ role }: Credential): number {
    return role === "edge"
      ? Math.max(EDGE_RATE.leastBps, EDGE_RATE.streams * this.#holder.rates().bitrateBps)
      : Infinity;
  }

  /** Sends one piece, when the caller's rate, the upload and the caller's reading allow. */
  async #send<Message>(
    call: ServerWritableStream<unknown, Message>,
    { message, bytes, isReplay = false }: Piece<Message>,
    pace: Pace,
    signal: AbortSignal,
  ): Promise<void> {
    const caller = callerOf(call);
    const atMs = Math.max(now(), pace.nextAtMs);
    pace.nextAtMs = atMs + (8000 * bytes) / pace.rateBps;
    if (atMs > now()) await pause(atMs - now(), signal);
    await this.#turns.run(async () => {
      for (let waitMs = 1; waitMs > 0 && !signal.aborted;) {
        waitMs = this.#holder.takeSpareUpload(bytes, isReplay);
        if (waitMs > 0) await pause(Math.min(waitMs, CALL_LIMIT_MS), signal);
      }
    });
    if (signal.aborted) return;
    this.#holder.onSent(bytes, caller, isReplay);
    if (!call.write(message)) await once(call, "drain", { signal }).catch(() => undefined);
  }
}

/** Measures each page only when its turn has come, since encoding a whole index at once would hold up live blocks. */
function* measured(pages: readonly IndexPage[]): Iterable<Piece<IndexPage>> {
  for (const page of pages) yield { message: page, bytes: IndexPage.encode(page).finish().length };
}

function* grouped(all: readonly SignedBlock[], chunkBytes: number): Iterable<Piece<ReplayChunk>> {
  let [blocks, bytes] = [[] as SignedBlock[], 0];
  for (const block of all) {
    blocks.push(block);
    if ((bytes += block.encoded.length) < chunkBytes && block !== all.at(-1)) continue;
    yield { message: { blocks }, bytes, isReplay: true };
    [blocks, bytes] = [[], 0];
  }
}
