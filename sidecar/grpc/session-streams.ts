import { Client, status, type ClientDuplexStream, type ServerDuplexStream } from "@grpc/grpc-js";
import type { EventEmitter } from "node:events";
import { EdgeMessage } from "../../proto/generated/halocast/v1/note.ts";
import { OverlayService } from "../../proto/generated/halocast/v1/services.ts";
import type { MessageStream } from "./peer-session.ts";
import type { Endpoint } from "./endpoint.ts";
import type { GrpcConnection } from "../../common/grpc/client.ts";
import { Refusal } from "../../common/identity/refusal.ts";

const BROKEN = new Refusal(status.ABORTED, "the conversation has broken");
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
  const stream = new GrpcStream(call, listener, () => call.cancel());
  call.on("error", () => stream.fail()).on("status", done);
  return stream;
}

export function acceptedStream(call: ConverseCall, endpoint: Endpoint, listener: StreamListener): MessageStream {
  const stream = new GrpcStream(call, listener, (refusal) => {
    call.emit("error", refusal);
    endpoint.release(call);
  });
  call.on("cancelled", () => stream.fail());
  return stream;
}

class GrpcStream implements MessageStream {
  readonly #call: EitherEnd;
  readonly #endCall: (refusal: Refusal) => void;
  #listener: StreamListener | undefined;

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

  get backlog(): number {
    return this.#call.writableLength;
  }

  write(message: EdgeMessage): void {
    this.#call.write(message);
  }

  end(): void {
    this.#call.end();
  }

  abort(refusal?: Refusal): void {
    if (this.#listener) this.#endCall(refusal ?? BROKEN);
    this.#listener = undefined;
  }

  confirmClose(): void {
    this.abort(CLOSED);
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
