import { Metadata, status, type ServiceError } from "@grpc/grpc-js";
import type { BlockRequest, Delivery, Subscription } from "../../proto/generated/halocast/v1/block.ts";
import { BlocksClient } from "../../proto/generated/halocast/v1/services.ts";
import { dial } from "./grpc.ts";

/** A connection outlives its last call by this long, since parents and repairs tend to recur. */
const IDLE_MS = 20_000;

interface Connection {
  readonly client: BlocksClient;
  calls: number;
  idleTimer?: NodeJS.Timeout;
}

/** Calls to other peers' Blocks services, over one connection for each peer. */
export class Parents {
  readonly #connections = new Map<string, Connection>();

  /** Returns a function that cancels. After that, neither callback is called. */
  subscribe(
    address: string,
    subscription: Subscription,
    onDelivery: (delivery: Delivery) => void,
    onEnd: () => void,
  ): () => void {
    const { client, release } = this.#acquire(address);
    const call = client.subscribe(subscription);
    let cancelled = false;
    call.on("data", (delivery: Delivery) => cancelled || onDelivery(delivery));
    // The status event reports errors too, but an error with no listener would end the process.
    call.on("error", () => undefined);
    call.on("status", ({ code }) => {
      release(code);
      if (!cancelled) onEnd();
    });
    return () => {
      cancelled = true;
      call.cancel();
    };
  }

  fetch(address: string, request: BlockRequest, timeoutMs: number, done: (delivery?: Delivery) => void): void {
    const { client, release } = this.#acquire(address);
    client.fetch(
      request,
      new Metadata(),
      { deadline: Date.now() + timeoutMs },
      (error: ServiceError | null, delivery) => {
        release(error?.code ?? status.OK);
        done(error ? undefined : delivery);
      },
    );
  }

  close(): void {
    for (const address of this.#connections.keys()) this.#disconnect(address);
  }

  #acquire(address: string): { client: BlocksClient; release: (code: status) => void } {
    const connection = this.#connections.get(address) ?? { client: dial(BlocksClient, address), calls: 0 };
    this.#connections.set(address, connection);
    clearTimeout(connection.idleTimer);
    connection.calls++;
    const release = (code: status): void => {
      if (--connection.calls > 0) return;
      // A peer that comes back at the same address should not wait out the back-off of a failed connection.
      if (code === status.UNAVAILABLE) this.#disconnect(address);
      else connection.idleTimer = setTimeout(() => this.#disconnect(address), IDLE_MS).unref();
    };
    return { client: connection.client, release };
  }

  #disconnect(address: string): void {
    const connection = this.#connections.get(address);
    this.#connections.delete(address);
    clearTimeout(connection?.idleTimer);
    connection?.client.close();
  }
}
