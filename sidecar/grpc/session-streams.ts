import { Client, status, type ClientDuplexStream, type ServerDuplexStream } from "@grpc/grpc-js";
import type { EventEmitter } from "node:events";
import { EdgeMessage } from "../../proto/generated/halocast/v1/note.ts";
import { OverlayService } from "../../proto/generated/halocast/v1/services.ts";
import type { Line } from "./peer-session.ts";
import type { Endpoint } from "./endpoint.ts";
import type { GrpcConnection } from "../../common/grpc/client.ts";
import { Refusal } from "../../common/identity/refusal.ts";

const BROKEN = new Refusal(status.ABORTED, "the conversation has broken");
const PARTED = new Refusal(status.OK, "OK");

export interface Weighed {
  readonly note: EdgeMessage;
  readonly bytes: number;
}

export type ConverseCall = ServerDuplexStream<Weighed, EdgeMessage>;
type EitherEnd = Pick<ClientDuplexStream<EdgeMessage, Weighed>, "write" | "writableLength"> &
  EventEmitter & { end(): void };

export const CONVERSE = { ...OverlayService.converse, requestDeserialize: weighed };

export interface LineListener {
  /** Returns why the call must end, if it must. */
  vet(weighed: Weighed): Refusal | undefined;
  heard(line: Line, note: EdgeMessage): void;
  ended(line: Line): void;
  broke(): void;
}

/** Begins a call. `done` is told when it has no more need of the connection. */
export function dialledLine(wire: GrpcConnection, listener: LineListener, done: () => void): Line {
  const call = wire.client(Client).makeBidiStreamRequest(CONVERSE.path, CONVERSE.requestSerialize, weighed);
  const line = new CallLine(call, listener, () => call.cancel());
  call.on("error", () => line.fail()).on("status", done);
  return line;
}

export function acceptedLine(call: ConverseCall, endpoint: Endpoint, listener: LineListener): Line {
  const line = new CallLine(call, listener, (refusal) => {
    call.emit("error", refusal);
    endpoint.release(call);
  });
  call.on("cancelled", () => line.fail());
  return line;
}

class CallLine implements Line {
  readonly #call: EitherEnd;
  readonly #abort: (refusal: Refusal) => void;
  #listener: LineListener | undefined;

  constructor(call: EitherEnd, listener: LineListener, abort: (refusal: Refusal) => void) {
    this.#call = call;
    this.#abort = abort;
    this.#listener = listener;
    call.on("data", (weighed: Weighed) => {
      const refusal = this.#listener?.vet(weighed);
      if (refusal) this.fail(refusal);
      else this.#listener?.heard(this, weighed.note);
    });
    call.on("end", () => this.#listener?.ended(this));
  }

  get backlog(): number {
    return this.#call.writableLength;
  }

  write(note: EdgeMessage): void {
    this.#call.write(note);
  }

  end(): void {
    this.#call.end();
  }

  cut(refusal?: Refusal): void {
    if (this.#listener) this.#abort(refusal ?? BROKEN);
    this.#listener = undefined;
  }

  dismiss(): void {
    this.cut(PARTED);
  }

  fail(refusal?: Refusal): void {
    const listener = this.#listener;
    this.cut(refusal);
    listener?.broke();
  }
}

function weighed(encoded: Buffer): Weighed {
  return { note: EdgeMessage.decode(encoded), bytes: encoded.length };
}
