import { EventEmitter, once } from "node:events";
import type { TLSSocket } from "node:tls";
import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import { Signal_Kind } from "../../../proto/generated/halocast/v1/nat.ts";
import type { Endpoint } from "../../grpc/endpoint.ts";
import { dialPeer } from "./direct.ts";
import type { Signalling } from "./signalling.ts";

/** Connection reversal: a public child asks a parent behind a NAT to dial it. The parent stays the gRPC server. */
export class Reversal {
  readonly #endpoint: Endpoint;
  readonly #signalling: Signalling;
  /** Emits each parent's connection under the parent's key. */
  readonly #arrivals = new EventEmitter<Record<string, [TLSSocket]>>().setMaxListeners(0);

  constructor(endpoint: Endpoint, signalling: Signalling) {
    this.#endpoint = endpoint;
    this.#signalling = signalling;
    endpoint.on("reversal", (socket, from, take) => this.#arrivals.emit(from.key, socket) && take());
  }

  async openAsChild(parent: Contact, abort: AbortSignal): Promise<TLSSocket> {
    const arrival = (): Promise<unknown[]> => once(this.#arrivals, parent.key, { signal: abort });
    const [socket] = await this.#signalling.sendUntil(parent, Signal_Kind.CALL_ME, Promise.resolve(0), arrival);
    return socket as TLSSocket;
  }

  async openAsParent(child: Contact, abort: AbortSignal): Promise<void> {
    this.#endpoint.serve(await dialPeer(this.#endpoint, child, "reversal", abort));
  }
}
