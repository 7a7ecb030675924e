import type { ClientReadableStream } from "@grpc/grpc-js";
import { once } from "node:events";
import type { Block } from "../../proto/generated/halocast/v1/block.ts";
import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { FileRequest, IndexPage, ReplayRequest, SegmentRun } from "../../proto/generated/halocast/v1/rewind.ts";
import { RewindClient } from "../../proto/generated/halocast/v1/services.ts";
import { follow } from "../../common/grpc/client.ts";
import type { PeerCalls } from "./connections.ts";

/** The most runs in a request, which keeps it within the limit on a message. The other segments are sent again. */
export const MAX_RUNS = 128;
const LIST_LIMIT_MS = 60_000;

/** Calls other pods' Rewind services over gRPC. No method rejects. */
export class GrpcRewindClient {
  readonly #connections: PeerCalls;

  constructor(connections: PeerCalls) {
    this.#connections = connections;
  }

  /** Resolves with the pages that came, and with whether they were all. */
  async list(from: Contact, runs: readonly SegmentRun[]): Promise<{ pages: IndexPage[]; isComplete: boolean }> {
    const pages: IndexPage[] = [];
    const open = (client: RewindClient): ClientReadableStream<IndexPage> =>
      client.list({ known: runs.slice(0, MAX_RUNS) });
    const isComplete = await this.#call(from, open, (page) => pages.push(page), AbortSignal.timeout(LIST_LIMIT_MS));
    return { pages, isComplete };
  }

  async read(
    from: Contact,
    request: FileRequest,
    onData: (data: Uint8Array) => void,
    signal: AbortSignal,
  ): Promise<void> {
    await this.#call(
      from,
      (client) => client.read(request),
      ({ data }) => onData(data),
      signal,
    );
  }

  /** Resolves with whether all the blocks came. */
  replay(
    from: Contact,
    request: ReplayRequest,
    onBlocks: (blocks: Block[]) => void,
    signal: AbortSignal,
  ): Promise<boolean> {
    return this.#call(
      from,
      (client) => client.replay(request),
      ({ blocks }) => onBlocks(blocks),
      signal,
    );
  }

  /** Resolves with whether the call ended well. A refusal is no fault of the link, so `Connections` is not told of it. */
  async #call<Message>(
    from: Contact,
    open: (client: RewindClient) => ClientReadableStream<Message>,
    onMessage: (message: Message) => void,
    signal: AbortSignal,
  ): Promise<boolean> {
    if (signal.aborted) return false;
    const called = this.#connections.use(from, (grpc) =>
      follow(() => open(grpc.client(RewindClient)), onMessage, signal).then(
        () => !signal.aborted,
        () => false,
      ),
    );
    // Opening a connection takes no notice of the signal.
    return Promise.race([called.catch(() => false), once(signal, "abort").then(() => false)]);
  }
}
