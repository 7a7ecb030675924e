import { randomInt } from "node:crypto";
import { EventEmitter, once } from "node:events";
import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import { Signal_Kind, type Signal } from "../../../proto/generated/halocast/v1/nat.ts";
import { GossipClient } from "../../../proto/generated/halocast/v1/services.ts";
import { TokenBuckets } from "../../../common/base/token-bucket.ts";
import { ask } from "../../../common/grpc/client.ts";
import type { PeerCalls } from "../../grpc/connections.ts";
import type { Metrics } from "../../metrics/metrics.ts";

/** A signal that has had no effect in this time is sent again, through the registrar. */
export const RESEND_MS = 600;
const RELAY_TIMEOUT_MS = 3000;
/** The time that a parent gives to a reversal or a punch. */
const SET_UP_MS = 4000;
/** The rate limit on each child's signals, since each costs the parent a connection or two. */
const REQUESTS = { burst: 8, perSecond: 1 };

export interface SignallingOptions {
  readonly connections: PeerCalls;
  readonly metrics: Metrics;
  /** This edge's signed peer record, which it has in a distributed topology. */
  readonly record: () => Contact | undefined;
  readonly sendToRegistrar: (signal: Signal) => void;
  /** The contact of a signal's sender, if this peer acts on that sender's signals. */
  readonly senderOf: (signal: Signal) => Contact | undefined;
  /** Opens the link that a child has asked for. For a punch, it calls `answer` with this end's outside port. */
  readonly onRequest: (
    child: Contact,
    request: Signal,
    answer: (port: number) => void,
    abort: AbortSignal,
  ) => Promise<void>;
}

/**
 * Carries the signals that set up a link to a parent that cannot be dialled. A signal goes through a relay if it can,
 * and otherwise through the registrar, so a parent may get several copies of it.
 */
export class Signalling {
  readonly #options: SignallingOptions;
  /** Emits each answer under its sender's id and its nonce. */
  readonly #answers = new EventEmitter<Record<string, [Signal]>>().setMaxListeners(0);
  /** The requests that are being acted on, by sender and nonce, each with the port to answer any copy with. */
  readonly #active = new Map<string, Promise<number>>();
  readonly #requests = new TokenBuckets();

  constructor(options: SignallingOptions) {
    this.#options = options;
  }

  /** Offers a parent this end's outside port for a punch, and returns the parent's. */
  async offer(parent: Contact, port: Promise<number>, abort: AbortSignal): Promise<number> {
    const answered = (nonce: number): Promise<unknown[]> =>
      once(this.#answers, `${parent.id} ${nonce}`, { signal: abort });
    const [answer] = (await this.sendUntil(parent, Signal_Kind.OFFER, port, answered)) as [Signal];
    return answer.port;
  }

  /** Handles a signal from a relay, or else from the registrar. An answer goes back the way that the signal came. */
  onSignal(signal: Signal, relay?: Contact): void {
    const key = `${signal.from} ${signal.nonce}`;
    if (signal.kind === Signal_Kind.ANSWER) return void this.#answers.emit(key, signal);
    const child = this.#options.senderOf(signal);
    if (!child) return;
    if (!this.#active.has(key) && this.#requests.of(child.id).take(REQUESTS, performance.now())) {
      const port = new Promise<number>((answer) => {
        this.#options.onRequest(child, signal, answer, AbortSignal.timeout(SET_UP_MS)).catch(() => undefined);
      });
      this.#active.set(key, port);
      setTimeout(() => this.#active.delete(key), 2 * SET_UP_MS).unref();
    }
    void this.#active.get(key)?.then((port) => {
      const answer = { kind: Signal_Kind.ANSWER, from: "", to: child.id, nonce: signal.nonce, port };
      this.#viaRelay(relay, Promise.resolve(answer)).catch(() => this.#viaRegistrar(answer));
    });
  }

  /** Sends a signal through the parent's relay, and through the registrar for as long as that has had no effect. */
  async sendUntil<Effect>(
    parent: Contact,
    kind: Signal_Kind,
    port: Promise<number>,
    effect: (nonce: number) => Promise<Effect>,
  ): Promise<Effect> {
    const ready = port.then((port) => ({ kind, from: "", to: parent.id, nonce: randomInt(2 ** 32), port }));
    const relayed = this.#viaRelay(parent.relays[0], ready).catch(() => undefined);
    const signal = await ready;
    const timer = setInterval(() => this.#viaRegistrar(signal), RESEND_MS);
    let isOver = false;
    void relayed.then((answer) => {
      if (answer?.kind === Signal_Kind.ANSWER) this.#answers.emit(`${parent.id} ${signal.nonce}`, answer);
      else if (!answer && !isOver) this.#viaRegistrar(signal);
    });
    try {
      return await effect(signal.nonce);
    } finally {
      clearInterval(timer);
      isOver = true;
    }
  }

  /** Returns the relay's answer. The connection is opened at once, while the signal may still await its port. */
  async #viaRelay(relay: Contact | undefined, ready: Promise<Signal>): Promise<Signal> {
    if (!relay) throw new Error("it has no relay");
    return this.#options.connections.use(relay, async (grpc) => {
      const signal = { ...(await ready), record: this.#options.record() };
      const answer = await ask<Signal>(RELAY_TIMEOUT_MS, (...rest) => grpc.client(GossipClient).relay(signal, ...rest));
      this.#options.metrics.signals.labels("relay").inc();
      return answer;
    });
  }

  #viaRegistrar(signal: Signal): void {
    this.#options.metrics.signals.labels("registrar").inc();
    this.#options.sendToRegistrar(signal);
  }
}
