import { Client, status, type ClientDuplexStream, type ServerDuplexStream } from "@grpc/grpc-js";
import type { EventEmitter } from "node:events";
import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import { EdgeMessage } from "../../proto/generated/halocast/v1/note.ts";
import { OverlayService } from "../../proto/generated/halocast/v1/services.ts";
import type { ServiceHost } from "./endpoint.ts";
import type { GrpcConnection } from "../../common/grpc/client.ts";
import { Refusal } from "../../common/identity/refusal.ts";

const BROKEN = new Refusal(status.ABORTED, "the session has broken");
const CLOSED = new Refusal(status.OK, "OK");

export interface SizedMessage {
  readonly message: EdgeMessage;
  readonly bytes: number;
}

export type ConverseCall = ServerDuplexStream<SizedMessage, EdgeMessage>;
type EitherEnd = Pick<ClientDuplexStream<EdgeMessage, SizedMessage>, "write" | "writableLength"> &
  EventEmitter & { end(): void };

export const CONVERSE = { ...OverlayService.converse, requestDeserialize: sized };

export interface StreamListener {
  /** Returns why the call must end, if it must. */
  check(sized: SizedMessage): Refusal | undefined;
  onMessage(stream: MessageStream, message: EdgeMessage): void;
  onEnded(stream: MessageStream): void;
  onBroken(): void;
}

/** Begins a Converse call. `done` is called when it has no more need of the connection. */
export function dialledStream(grpc: GrpcConnection, listener: StreamListener, done: () => void): MessageStream {
  const call = grpc.client(Client).makeBidiStreamRequest(CONVERSE.path, CONVERSE.requestSerialize, sized);
  const stream = new MessageStream(call, listener, () => call.cancel());
  call.on("error", () => stream.fail()).on("status", done);
  return stream;
}

/** Takes a Converse call that another edge has begun. */
export function acceptedStream(call: ConverseCall, endpoint: ServiceHost, listener: StreamListener): MessageStream {
  const stream = new MessageStream(call, listener, (refusal) => endpoint.endCall(call, refusal));
  call.on("cancelled", () => stream.fail());
  return stream;
}

/** One end of one Converse call. */
export class MessageStream {
  readonly #call: EitherEnd;
  readonly #endCall: (refusal: Refusal) => void;
  /** Absent once this end has ended the call, after which the stream reports nothing more. */
  #listener: StreamListener | undefined;
  /** The sender's peer record that was last sent. */
  #shown: Contact | undefined;

  constructor(call: EitherEnd, listener: StreamListener, endCall: (refusal: Refusal) => void) {
    this.#call = call;
    this.#endCall = endCall;
    this.#listener = listener;
    call.on("data", (sized: SizedMessage) => {
      const refusal = this.#listener?.check(sized);
      if (refusal) this.fail(refusal);
      else this.#listener?.onMessage(this, sized.message);
    });
    call.on("end", () => this.#listener?.onEnded(this));
  }

  /** The number of messages that wait to be sent. */
  get backlog(): number {
    return this.#call.writableLength;
  }

  /** Sends a message, after the sender's peer record if that has changed. */
  send(from: Contact, message: EdgeMessage): void {
    if (this.#shown !== from) this.#call.write({ body: { $case: "record", value: from }, records: [] });
    this.#shown = from;
    this.#call.write(message);
  }

  /** As the caller, asks the callee to close the call, by a message without a body. */
  requestClose(): void {
    this.#call.write({ body: undefined, records: [] });
    this.#call.end();
  }

  /** As the callee, ends the call with OK, after what has been written. */
  confirmClose(): void {
    this.abort(CLOSED);
  }

  abort(refusal = BROKEN): void {
    if (this.#listener) this.#endCall(refusal);
    this.#listener = undefined;
  }

  fail(refusal?: Refusal): void {
    const listener = this.#listener;
    this.abort(refusal);
    listener?.onBroken();
  }
}

function sized(encoded: Buffer): SizedMessage {
  return { message: EdgeMessage.decode(encoded), bytes: encoded.length };
}
