import { status, type ServerDuplexStream } from "@grpc/grpc-js";
import { TokenBucket, type Rate } from "../../common/base/token-bucket.ts";
import type { Credential } from "../../common/model/credential.ts";
import { now } from "../../common/process/alarm.ts";
import type { Origin } from "../core/registrar/membership/admission.ts";
import { callerHostOf, callerOf } from "./authoriser.ts";
import type { Endpoint } from "./endpoint.ts";

export interface SessionLimits {
  /** The rate limit on a peer's messages. */
  readonly messages: Rate;
  /** The most messages that may wait for a peer. One that lets more pile up is not reading. */
  readonly backlog: number;
}

export interface SessionHandlers<Received> {
  onMessage(session: number, origin: Origin, message: Received): void;
  /** Comes once for each session, whichever side has ended it. No message of the session follows. */
  onEnded(session: number): void;
}

/**
 * The open sessions of a service, each under a number of its own. A session ends if its peer exceeds the limits, or
 * if the certificate that it began with is no longer valid.
 */
export class ServedSessions<Received, Sent> {
  readonly #endpoint: Endpoint;
  readonly #limits: SessionLimits;
  readonly #handlers: SessionHandlers<Received>;
  readonly #open = new Map<number, { call: ServerDuplexStream<Received, Sent>; credential: Credential }>();
  #next = 1;

  constructor(endpoint: Endpoint, limits: SessionLimits, handlers: SessionHandlers<Received>) {
    this.#endpoint = endpoint;
    this.#limits = limits;
    this.#handlers = handlers;
  }

  /** The handler of the service's call. */
  readonly accept = (call: ServerDuplexStream<Received, Sent>): void => {
    const [session, credential, messages] = [this.#next++, callerOf(call), new TokenBucket()];
    const origin = { credential, host: callerHostOf(call) };
    this.#open.set(session, { call, credential });
    call.on("data", (message: Received) => {
      if (!messages.take(this.#limits.messages, now()))
        this.end(session, status.RESOURCE_EXHAUSTED, "the peer says too much");
      if (this.#open.has(session)) this.#handlers.onMessage(session, origin, message);
    });
    for (const event of ["end", "cancelled"]) call.on(event, () => this.end(session, status.ABORTED, "it has ended"));
  };

  send(session: number, message: Sent): void {
    const call = this.#open.get(session)?.call;
    if (call && call.writableLength > this.#limits.backlog) this.end(session, status.ABORTED, "the peer does not read");
    else call?.write(message);
  }

  end(session: number, code: status, details: string): void {
    const call = this.#open.get(session)?.call;
    if (!call) return;
    this.#open.delete(session);
    this.#handlers.onEnded(session);
    this.#endpoint.endCall(call, { code, details });
  }

  /** Ends the sessions whose certificates have expired or been refused. Must be called about once a second. */
  checkCertificates(): void {
    for (const [session, { credential }] of this.#open) {
      const refusal = this.#endpoint.authoriser.refusalOf(credential);
      if (refusal) this.end(session, refusal.code, refusal.details);
    }
  }
}
