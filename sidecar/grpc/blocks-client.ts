import type { BlockRequest, Delivery, Subscription } from "../../proto/generated/halocast/v1/block.ts";
import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import { BlocksClient } from "../../proto/generated/halocast/v1/services.ts";
import { ABANDON_MS } from "../core/peer/shared/actions.ts";
import type { Connections } from "./connections.ts";
import { follow } from "../../common/grpc/client.ts";
import { fetchOn, pullOn } from "./pull-call.ts";

/** Calls to other peers' Blocks services. */
export class GrpcBlocksClient {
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

  /** An answer that comes after the timeout is given too: it is paid for, and a busy process may only have read it late. */
  fetch(parent: Contact, request: BlockRequest, timeoutMs: number, done: (delivery?: Delivery) => void): void {
    let isOver = false;
    const finish = (delivery?: Delivery): void => {
      if (!isOver || delivery) done(delivery);
      isOver = true;
      clearTimeout(timer);
    };
    const timer = setTimeout(finish, timeoutMs);
    const askOn = parent.role === "edge" ? pullOn : fetchOn;
    this.#connections
      .use(parent, async (wire) => (isOver ? undefined : askOn(wire, request, timeoutMs + ABANDON_MS)))
      .then(finish, () => finish());
  }
}
