import { randomInt } from "node:crypto";
import type { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import type { TLSSocket } from "node:tls";
import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import { joinAddress, splitAddress } from "../../../common/base/host-port.ts";
import { dialFrom } from "../../../common/grpc/dial.ts";
import { PUNCH_PORTS } from "../../../common/model/routed-network.ts";
import type { Endpoint } from "../../grpc/endpoint.ts";
import { requestBinding, type Binding } from "./binding.ts";
import { RESEND_MS, type Signalling } from "./signalling.ts";

/** The wait before dialling again, since some NATs answer a SYN that comes too early with a reset. */
const REDIAL_MS = 100;
/** After a failed punch, bindings come from the source for this long, because the relay may have lied. */
const DISTRUST_MS = 60_000;

export interface HolePunchOptions {
  readonly endpoint: Endpoint;
  readonly signalling: Signalling;
  readonly source: Contact;
  /** The nearest of this edge's own relays. */
  readonly relay: () => Contact | undefined;
  /** This edge's address in its routed network. */
  readonly hostInNetwork: () => string | undefined;
  /** Takes the outcome of each punch through NATs that both ends took part in. */
  readonly onPunch: (peer: Contact, isThrough: boolean) => void;
}

/**
 * TCP hole punching by simultaneous open (Ford, Srisuresh and Kegel). Each end learns its outside port, signals it, and
 * dials the other's. The first SYN dies at the far NAT but opens the near one, and the second SYN comes through.
 */
export class HolePunch {
  readonly #options: HolePunchOptions;
  #distrustsUntilMs = -Infinity;

  constructor(options: HolePunchOptions) {
    this.#options = options;
  }

  async openAsChild(parent: Contact, abort: AbortSignal): Promise<TLSSocket> {
    const { endpoint, signalling } = this.#options;
    return this.#withBinding(parent, abort, async (binding) => {
      const ownPort = binding.then(({ port }) => port);
      const port = await signalling.offer(parent, ownPort, abort);
      return endpoint.secure(await this.#punch(await binding, parent, port, abort), parent, "grpc", abort);
    });
  }

  openAsParent(child: Contact, port: number, answer: (port: number) => void, abort: AbortSignal): Promise<void> {
    return this.#withBinding(child, abort, async (binding) => {
      answer((await binding).port);
      this.#options.endpoint.accept(await this.#punch(await binding, child, port, abort));
    });
  }

  /** Dials a peer's outside port. The host is the one that the registrar gave, so a signal can choose only the port. */
  async #punch({ host, localPort }: Binding, peer: Contact, port: number, abort: AbortSignal): Promise<Socket> {
    const address = joinAddress(splitAddress(peer.address).host, port);
    if (peer.isRouted && port < PUNCH_PORTS.first) throw new Error(`${address} is not at a port for punches`);
    if (peer.isRouted) return dialUntilThrough(localPort, address, abort, host);
    let socket: Socket | undefined;
    try {
      return (socket = await dialUntilThrough(localPort, address, abort));
    } finally {
      this.#options.onPunch(peer, socket !== undefined);
    }
  }

  /** Runs a punch with a binding of its own. A shared port would clash where two edges are each other's parents. */
  async #withBinding<Result>(
    peer: Contact,
    abort: AbortSignal,
    work: (binding: Promise<Binding>) => Promise<Result>,
  ): Promise<Result> {
    if (peer.isRouted) return work(Promise.resolve(this.#bindingInNetwork()));
    const { endpoint, source } = this.#options;
    const relay = performance.now() < this.#distrustsUntilMs ? undefined : this.#options.relay();
    const fromSource = (): Promise<Binding> => requestBinding(endpoint, source, 0, abort);
    const binding = relay
      ? requestBinding(endpoint, relay, 0, AbortSignal.timeout(RESEND_MS)).catch(fromSource)
      : fromSource();
    try {
      return await work(binding);
    } catch (error) {
      this.#distrustsUntilMs = performance.now() + DISTRUST_MS;
      throw error;
    } finally {
      binding.then(({ release }) => release()).catch(() => undefined);
    }
  }

  /** A routed network has firewalls but no NAT, so a port is the same outside and nobody need be asked. */
  #bindingInNetwork(): Binding {
    const host = this.#options.hostInNetwork();
    if (!host) throw new Error("this edge has left its routed network");
    const port = PUNCH_PORTS.first + randomInt(PUNCH_PORTS.count);
    return { host, port, localPort: port, release: () => undefined };
  }
}

/** Dials until the other end's own dial has opened the way. */
export async function dialUntilThrough(
  localPort: number,
  address: string,
  abort: AbortSignal,
  localHost?: string,
): Promise<Socket> {
  for (;;) {
    const socket = await dialFrom(localPort, address, abort, localHost).catch(ignoreRefusal);
    if (socket) return socket;
    await sleep(REDIAL_MS, undefined, { signal: abort });
  }
}

/** A firewall that rejects in IPv6 says that it is prohibited, which Linux reports as EACCES. */
function ignoreRefusal(error: NodeJS.ErrnoException): undefined {
  if (error.code !== "ECONNREFUSED" && error.code !== "EACCES") throw error;
}
