import type { Socket } from "node:net";
import type { SourceStatus } from "../../proto/generated/halocast/v1/standby.ts";
import { dial, MARKS } from "../../common/grpc/dial.ts";
import { MAX_PEERS } from "../../common/model/channel-limits.ts";
import type { Endpoint } from "./endpoint.ts";
import { hasHeader, headerFor, readHeader, setOrigin, takeOrigin, type RemoteEnd } from "./forwarded-origin.ts";

/** The most connections that a standby forwards at once: a session and a link for every peer. */
const MAX_FORWARDED = 2 * MAX_PEERS;

const DIAL_MS = 2000;

/** The size of a TLS record's header, whose last two bytes give the length of the rest. */
const RECORD_HEADER_BYTES = 5;

export interface SourceRoutes {
  /** This source's own key, under which a standby vouches for the origin of what it forwards here. */
  readonly forwardingKey: Uint8Array;
  /** The active source, if that is another than this one. */
  activeSibling(): Pick<SourceStatus, "address" | "forwardingKey"> | undefined;
  /** Gives a connection, of which `hello` has been read, to the pod's registrar process. */
  handOver(socket: Socket, hello: Buffer, origin: RemoteEnd | undefined): void;
}

/**
 * Decides who serves each connection to a source's gRPC port, by the mark in its ClientHello: this process, the pod's
 * registrar process, or the active source. A Service can therefore select every source, and needs no change at a takeover.
 */
export class SourceRouter {
  readonly #endpoint: Endpoint;
  readonly #routes: SourceRoutes;
  /** The connections that are being forwarded, each with the address that it goes to. */
  readonly #forwarded = new Map<Socket, string>();
  /** The connections that another source has forwarded here. They are never forwarded again. */
  readonly #fromSibling = new WeakSet<Socket>();

  constructor(endpoint: Endpoint, routes: SourceRoutes) {
    this.#endpoint = endpoint;
    this.#routes = routes;
    endpoint.divert = (socket, first) => this.#divert(socket, first);
  }

  /** Ends the connections that are forwarded to any other source than this, so that their peers dial again at once. */
  keepOnly(address: string | undefined): void {
    for (const [socket, to] of this.#forwarded) if (to !== address) socket.destroy();
  }

  #divert(socket: Socket, first: Buffer): boolean {
    if (first.includes(MARKS.pod)) return false;
    const isForStandby = first.includes(MARKS.standby);
    const active = isForStandby || this.#fromSibling.has(socket) ? undefined : this.#routes.activeSibling();
    if (hasHeader(first)) this.#acceptForwarded(socket, first);
    else if (active) void this.#forward(socket, first, active);
    else if (isForStandby || first.includes(MARKS.registrar)) this.#handOver(socket, first);
    else return false;
    return true;
  }

  #acceptForwarded(socket: Socket, first: Buffer): void {
    const header = this.#fromSibling.has(socket) ? undefined : readHeader(first, this.#routes.forwardingKey);
    if (!header) return void socket.destroy();
    this.#endpoint.letGo(socket);
    this.#fromSibling.add(socket);
    setOrigin(socket, header.origin);
    socket.unshift(header.rest);
    this.#endpoint.accept(socket);
  }

  async #forward(socket: Socket, first: Buffer, to: Pick<SourceStatus, "address" | "forwardingKey">): Promise<void> {
    if (this.#forwarded.size >= MAX_FORWARDED) return void socket.destroy();
    this.#endpoint.letGo(socket);
    this.#forwarded.set(socket, to.address);
    socket.once("close", () => this.#forwarded.delete(socket));
    const header = headerFor(socket, to.forwardingKey);
    const onward = await dial(to.address, AbortSignal.timeout(DIAL_MS)).catch(() => undefined);
    if (!onward || socket.destroyed) return [socket, onward].forEach((end) => end?.destroy());
    onward.write(Buffer.concat([header, first]));
    socket.once("close", () => onward.destroy()).pipe(onward);
    onward.once("close", () => socket.destroySoon()).pipe(socket);
  }

  /** Hands a connection over once its first TLS record is whole, because what this process reads later would be lost. */
  #handOver(socket: Socket, hello: Buffer): void {
    if (hello.length < RECORD_HEADER_BYTES + hello.readUInt16BE(RECORD_HEADER_BYTES - 2)) {
      socket.once("data", (more: Buffer) => this.#handOver(socket.pause(), Buffer.concat([hello, more]))).resume();
      return;
    }
    this.#endpoint.letGo(socket);
    this.#routes.handOver(socket, hello, takeOrigin(socket));
  }
}
