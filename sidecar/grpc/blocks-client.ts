import type { BlockRequest, Delivery, Subscription } from "../../proto/generated/halocast/v1/block.ts";
import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import { BlocksClient } from "../../proto/generated/halocast/v1/services.ts";
import { follow } from "../../common/grpc/client.ts";
import type { Cancel, FetchCall, ParentTransport } from "../drivers/ports.ts";
import type { PeerCalls } from "./connections.ts";
import { fetchOn, pullOn } from "./pull-call.ts";

/** Calls other peers' Blocks services over gRPC. */
export class GrpcBlocksClient implements ParentTransport {
  readonly #connections: PeerCalls;

  constructor(connections: PeerCalls) {
    this.#connections = connections;
  }

  /** Subscribes to a stripe. Neither callback is called after the subscription has been cancelled. */
  subscribe(
    parent: Contact,
    request: Subscription,
    onDelivery: (delivery: Delivery) => void,
    onEnd: () => void,
  ): Cancel {
    const cancelling = new AbortController();
    const { signal } = cancelling;
    const end = (): void => void (signal.aborted || onEnd());
    this.#connections
      .use(parent, (grpc) => follow(() => grpc.client(BlocksClient).subscribe(request), onDelivery, signal))
      .then(end, end);
    return () => cancelling.abort();
  }

  fetch(from: Contact, request: BlockRequest, call: FetchCall): void {
    const askOn = from.role === "edge" ? pullOn : fetchOn;
    this.#connections
      .use(from, async (grpc) => (call.isWanted() ? askOn(grpc, request, call.limitMs) : undefined))
      .then(call.onAnswer, () => call.onAnswer(undefined));
  }

  preconnect(peer: Contact): void {
    this.#connections.use(peer, (grpc) => Promise.resolve(grpc.connect())).catch(() => undefined);
  }
}
