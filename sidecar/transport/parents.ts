import type { BlockRequest, Delivery, Subscription } from "../../proto/generated/halocast/v1/block.ts";
import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import { BlocksClient } from "../../proto/generated/halocast/v1/services.ts";
import type { Connections } from "./connections.ts";
import { ask, follow } from "./grpc.ts";

/** Calls to other peers' Blocks services. */
export class Parents {
  readonly #connections: Connections;

  constructor(connections: Connections) {
    this.#connections = connections;
  }

  /** Returns a function that cancels. After that, neither callback is called. */
  subscribe(
    parent: Contact,
    subscription: Subscription,
    onDelivery: (delivery: Delivery) => void,
    onEnd: () => void,
  ): () => void {
    const cancelling = new AbortController();
    const { signal } = cancelling;
    const end = (): void => void (signal.aborted || onEnd());
    this.#connections
      .use(parent, (wire) => follow(() => wire.client(BlocksClient).subscribe(subscription), onDelivery, signal))
      .then(end, end);
    return () => cancelling.abort();
  }

  prepare(peer: Contact): void {
    this.#connections.use(peer, (wire) => Promise.resolve(wire.connect())).catch(() => undefined);
  }

  fetch(parent: Contact, request: BlockRequest, timeoutMs: number, done: (delivery?: Delivery) => void): void {
    const endMs = performance.now() + timeoutMs;
    let isOver = false;
    const finish = (delivery?: Delivery): void => {
      if (!isOver) done(delivery);
      isOver = true;
      clearTimeout(timer);
    };
    // The call's own deadline does not cover the wait for a connection.
    const timer = setTimeout(finish, timeoutMs);
    this.#connections
      .use(parent, async (wire) =>
        isOver
          ? undefined
          : ask<Delivery>(endMs - performance.now(), (...rest) => wire.client(BlocksClient).fetch(request, ...rest)),
      )
      .then(finish, () => finish());
  }
}
