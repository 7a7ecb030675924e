import type { ClientDuplexStream } from "@grpc/grpc-js";
import { follow, type GrpcConnection } from "../../common/grpc/client.ts";

/** The most messages that may wait to be sent. A callee that lets more pile up is not reading. */
const MAX_BACKLOG_MESSAGES = 4096;

/** The caller's end of a two-way stream. It takes messages before its connection has opened. */
export class DuplexCall<Sent, Received> {
  readonly #closing = new AbortController();
  #early: Sent[] = [];
  #call: ClientDuplexStream<Sent, Received> | undefined;

  /** Aborts when the call is closed. */
  get signal(): AbortSignal {
    return this.#closing.signal;
  }

  /**
   * Begins the call, with `first` before any message that waits. Resolves when the call is closed or ends well, and fails
   * with any other status.
   */
  run(
    grpc: GrpcConnection,
    open: (grpc: GrpcConnection) => ClientDuplexStream<Sent, Received>,
    onMessage: (message: Received) => void,
    first: Sent[] = [],
  ): Promise<void> {
    const begin = (): ClientDuplexStream<Sent, Received> => {
      const call = (this.#call = open(grpc));
      for (const message of [...first, ...this.#early.splice(0)]) call.write(message);
      return call;
    };
    return follow(begin, onMessage, this.signal);
  }

  send(message: Sent): void {
    if ((this.#call?.writableLength ?? this.#early.length) > MAX_BACKLOG_MESSAGES) this.close();
    else if (this.signal.aborted) return;
    else if (this.#call) this.#call.write(message);
    else this.#early.push(message);
  }

  close(): void {
    this.#early = [];
    this.#closing.abort();
  }
}
