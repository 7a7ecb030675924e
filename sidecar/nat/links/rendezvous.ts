import { randomInt } from "node:crypto";
import { EventEmitter, once } from "node:events";
import { isIP, type Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import { Contact_Approach, type Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import { Signal_Kind, type Signal } from "../../../proto/generated/halocast/v1/nat.ts";
import { scopeOf } from "../../../common/process/address-scope.ts";
import { TokenBuckets } from "../../../common/base/token-bucket.ts";
import { splitAddress } from "../../../common/base/host-port.ts";
import { dial } from "../../../common/grpc/dial.ts";
import type { Endpoint } from "../../grpc/endpoint.ts";
import { lookIn, type Mapping, type Mirror } from "./binding.ts";
import { punch } from "./hole-punch.ts";

/** A signal that has had no effect by then is sent again, by way of the registrar. */
const PATIENCE_MS = 600;
const SET_UP_MS = 4000;
/** For each sender. Each costs this peer a connection or two. */
const SUMMONS = { burst: 8, perSecond: 1 };
/** After a punch that failed, the source is the mirror for this long: the relay may have lied. */
const DISTRUST_MS = 60_000;

export interface RendezvousHost {
  readonly endpoint: Endpoint;
  readonly source: Mirror;
  /** The nearest of this peer's own relays, if it has one. */
  relay(): Contact | undefined;
  /** The way to a signal's sender, if it is one that this peer heeds. */
  senderOf(signal: Signal): Contact | undefined;
  /** Resolves with the relay's answer. It connects at once, and sends the signal when that is ready. */
  viaRelay(relay: Contact, signal: Promise<Signal>): Promise<Signal>;
  viaRegistrar(signal: Signal): void;
  punched(peer: Contact, isThrough: boolean): void;
}

/** Opens links, at both ends: by dialling, by connection reversal, or by a punch. */
export class Rendezvous {
  readonly #host: RendezvousHost;
  /** What openings wait for: a parent's answer by its id and nonce, and its connection by its key. */
  readonly #arrivals = new EventEmitter<Record<string, [Signal | TLSSocket]>>().setMaxListeners(0);
  /** The signals that are being acted on, each with the answer to give to another copy. */
  readonly #heard = new Map<string, Promise<Signal | undefined>>();
  readonly #summons = new TokenBuckets();
  #distrustsUntilMs = -Infinity;

  constructor(host: RendezvousHost) {
    this.#host = host;
    host.endpoint.on("reversal", (socket, from, take) => this.#arrivals.emit(from.key, socket) && take());
  }

  /** As a child. */
  async open(parent: Contact, signal: AbortSignal): Promise<TLSSocket> {
    if (parent.approach === Contact_Approach.REVERSAL) {
      const call = Promise.resolve(signalTo(parent, Signal_Kind.CALL_ME, 0));
      return this.#summon<TLSSocket>(parent, call, () => parent.key, signal);
    }
    if (parent.approach !== Contact_Approach.PUNCH)
      return this.#host.endpoint.secure(await dial(vetted(parent), signal), parent, "grpc", signal);
    return this.#punching(signal, async (mapping) => {
      const offer = mapping.then(({ port }) => signalTo(parent, Signal_Kind.OFFER, port));
      const { port } = await this.#summon<Signal>(parent, offer, ({ nonce }) => `${parent.id} ${nonce}`, signal);
      const socket = await this.#punch((await mapping).localPort, parent, port, signal);
      return this.#host.endpoint.secure(socket, parent, "grpc", signal);
    });
  }

  /** `reply` sends an answer back the way that the signal came. */
  hear(signal: Signal, reply: (answer: Signal) => void): void {
    const key = `${signal.from} ${signal.nonce}`;
    if (signal.kind === Signal_Kind.ANSWER) return void this.#arrivals.emit(key, signal);
    const child = this.#host.senderOf(signal);
    if (!child) return;
    if (!this.#heard.has(key) && this.#summons.of(child.id).take(SUMMONS, performance.now())) {
      this.#heard.set(
        key,
        new Promise((answer) => void this.#obey(child, signal, answer).catch(() => answer(undefined))),
      );
      setTimeout(() => this.#heard.delete(key), 2 * SET_UP_MS).unref();
    }
    void this.#heard.get(key)?.then((answer) => answer && reply(answer));
  }

  async #obey(child: Contact, heard: Signal, answer: (signal: Signal | undefined) => void): Promise<void> {
    const { endpoint } = this.#host;
    const signal = AbortSignal.timeout(SET_UP_MS);
    if (heard.kind !== Signal_Kind.OFFER || child.approach !== Contact_Approach.PUNCH) {
      answer(undefined);
      if (heard.kind !== Signal_Kind.CALL_ME || child.approach !== Contact_Approach.DIRECT) return;
      return endpoint.serve(await endpoint.secure(await dial(vetted(child), signal), child, "reversal", signal));
    }
    await this.#punching(signal, async (mapping) => {
      const { localPort, port } = await mapping;
      answer({ ...signalTo(child, Signal_Kind.ANSWER, port), nonce: heard.nonce });
      endpoint.accept(await this.#punch(localPort, child, heard.port, signal));
    });
  }

  async #punch(localPort: number, peer: Contact, port: number, signal: AbortSignal): Promise<Socket> {
    let socket: Socket | undefined;
    try {
      return (socket = await punch(localPort, peer, port, signal));
    } finally {
      this.#host.punched(peer, socket !== undefined);
    }
  }

  /** Sends a signal by the parent's relay, and by the registrar whenever that is not enough. */
  async #summon<Arrival>(
    parent: Contact,
    ready: Promise<Signal>,
    nameOf: (sent: Signal) => string,
    signal: AbortSignal,
  ): Promise<Arrival> {
    const [relay] = parent.relays;
    const relayed = relay ? this.#host.viaRelay(relay, ready) : Promise.reject(new Error("it has no relay"));
    relayed.catch(() => undefined);
    const sent = await ready;
    const send = (): void => void (timer && this.#host.viaRegistrar(sent));
    let timer: NodeJS.Timeout | undefined = setInterval(send, PATIENCE_MS);
    relayed.then((answer) => answer.kind === Signal_Kind.ANSWER && this.#arrivals.emit(nameOf(sent), answer), send);
    try {
      const [arrival] = (await once(this.#arrivals, nameOf(sent), { signal })) as [Arrival];
      return arrival;
    } finally {
      clearInterval(timer);
      timer = undefined;
    }
  }

  /** Runs a punch with a fresh mapping. One port would not do for all: two edges are often each other's parents. */
  async #punching<Result>(signal: AbortSignal, work: (mapping: Promise<Mapping>) => Promise<Result>): Promise<Result> {
    const { endpoint, source } = this.#host;
    const relay = performance.now() < this.#distrustsUntilMs ? undefined : this.#host.relay();
    const look = (mirror: Mirror, limit: AbortSignal): Promise<Mapping> => lookIn(endpoint, mirror, 0, limit);
    const mapping = relay
      ? look(relay, AbortSignal.timeout(PATIENCE_MS)).catch(() => look(source, signal))
      : look(source, signal);
    try {
      return await work(mapping);
    } catch (error) {
      this.#distrustsUntilMs = performance.now() + DISTRUST_MS;
      throw error;
    } finally {
      mapping.then(
        (one) => one.release(),
        () => undefined,
      );
    }
  }
}

function signalTo({ id }: Contact, kind: Signal_Kind, port: number): Signal {
  return { kind, from: "", to: id, nonce: randomInt(2 ** 32), port };
}

/** An edge gives its own address, so that must not be a name, or a cloud's metadata service. */
export function vetted({ role, address }: Contact): string {
  const { host } = splitAddress(address);
  if (role !== "edge" || (isIP(host) && scopeOf(host) !== "forbidden")) return address;
  throw new Error(`${address} is not an address at which an edge may be dialled`);
}
