import { status } from "@grpc/grpc-js";
import type { TLSSocket } from "node:tls";
import type { Logger } from "pino";
import { Contact_Approach, type Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { Scouting, Signal, Whereabouts } from "../../proto/generated/halocast/v1/nat.ts";
import { GossipClient, GossipService, type GossipServer } from "../../proto/generated/halocast/v1/services.ts";
import type { PeerMessage, RegistrarMessage } from "../../proto/generated/halocast/v1/session.ts";
import type { Metrics } from "../metrics.ts";
import { Allowances } from "../overlay/allowance.ts";
import { Connections } from "../transport/connections.ts";
import type { Endpoint } from "../transport/endpoint.ts";
import { ask } from "../transport/grpc.ts";
import { callerOf } from "../transport/guard.ts";
import { answerWith, Refusal } from "../transport/refusal.ts";
import { Gossip, ROUND_MS } from "./gossip.ts";
import { serveNatTester } from "./nat-tester.ts";
import { Relay } from "./relay.ts";
import { Rendezvous } from "./rendezvous.ts";
import { scout } from "./scout.ts";

const RELAY_MS = 3000;
/** From each caller: about one a round. More would skew the ratio. */
const SHUFFLES = { burst: 3, perSecond: 1500 / ROUND_MS };
const NOT_PUBLIC = new Refusal(status.FAILED_PRECONDITION, "this peer is not a public edge");

export interface TraversalHost {
  readonly endpoint: Endpoint;
  readonly metrics: Metrics;
  readonly log: Logger;
  /** host:port of the source, as this peer reaches it. */
  readonly registrar: string;
  tell(body: PeerMessage["body"]): void;
  childNamed(id: string): Contact | undefined;
  isVouched(card: Contact): boolean;
}

/** All of a peer's dealings with NATs. In a channel without outside edges it only dials. */
export class Traversal {
  readonly connections = new Connections((peer, signal) => this.#open(peer, signal));
  whereabouts: Whereabouts | undefined;
  readonly #host: TraversalHost;
  readonly #source: Contact;
  readonly #rendezvous: Rendezvous;
  #gossip: Gossip | undefined;
  #relay: Relay | undefined;
  /** The latest, whose findings are the ones that count. */
  #scouting: Scouting | undefined;

  constructor(host: TraversalHost) {
    const { endpoint, metrics } = host;
    this.#host = host;
    this.#source = {
      id: "",
      role: "source",
      address: host.registrar,
      key: "",
      approach: Contact_Approach.DIRECT,
      relays: [],
    };
    this.#rendezvous = new Rendezvous({
      endpoint,
      source: this.#source,
      relay: () => this.relays[0],
      childNamed: (id) => host.childNamed(id),
      viaRelay: (relay, signal) => this.#viaRelay(relay, signal),
      viaRegistrar: (signal) => this.#viaRegistrar(signal),
    });
    const publicPeers = (): Contact[] => this.#gossip?.croupier.publicPeers ?? [];
    serveNatTester({ endpoint, connections: this.connections, isVouched: (card) => host.isVouched(card), publicPeers });
    endpoint.addService(GossipService, this.#gossipService());
    endpoint.identity.on("certified", () => this.connections.retire());
    metrics.gauge("publicShare", () => this.#gossip?.croupier.ratio ?? 0);
    metrics.gauge("relays", () => this.relays.length);
  }

  get relays(): Contact[] {
    return this.#gossip?.relays ?? [];
  }

  hear({ body }: RegistrarMessage): void {
    if (body?.$case === "scouting") void this.#scout(body.value);
    if (body?.$case === "peers") this.#gossip?.croupier.seed(body.value.peers);
    if (body?.$case === "signal") this.#rendezvous.hear(body.value, (answer) => this.#viaRegistrar(answer));
  }

  close(): void {
    this.#stopGossip();
    this.#scouting = undefined;
    this.connections.close();
  }

  async #open(peer: Contact, signal: AbortSignal): Promise<TLSSocket> {
    const approach = Contact_Approach[peer.approach].toLowerCase();
    try {
      const socket = await this.#rendezvous.open(peer, signal);
      this.#host.metrics.links.labels(approach, "success").inc();
      return socket;
    } catch (error) {
      this.#host.metrics.links.labels(approach, "error").inc();
      this.#host.log.debug({ peer: peer.id, approach, cause: (error as Error).message }, "cannot open a link");
      throw error;
    }
  }

  /** Each session begins with this, since the edge may have moved, and a new epoch has new vouchers. */
  async #scout(scouting: Scouting): Promise<void> {
    const { card } = (this.#scouting = scouting);
    if (!card) return;
    const host = this.#host;
    const parts = { endpoint: host.endpoint, connections: this.connections, source: this.#source };
    const whereabouts = await scout(parts, card, scouting, this.whereabouts?.lan ?? card.id);
    if (this.#scouting !== scouting) return;
    this.whereabouts = whereabouts;
    host.tell({ $case: "whereabouts", value: whereabouts });
    host.log.info({ ...whereabouts, seenAs: card.address }, "found where this edge is");
    this.#stopGossip();
    const isPublic = whereabouts.nat === "public";
    this.#relay = isPublic ? new Relay() : undefined;
    this.#gossip = new Gossip(
      {
        connections: this.connections,
        isVouched: (other) => host.isVouched(other),
        askForPeers: () => host.tell({ $case: "peerRequest", value: {} }),
        signalled: (signal, relay) =>
          this.#rendezvous.hear(signal, (answer) => {
            this.#viaRelay(relay, Promise.resolve(answer)).catch(() => this.#viaRegistrar(answer));
          }),
      },
      card,
      isPublic,
    );
  }

  #stopGossip(): void {
    this.#gossip?.close();
    this.#relay?.close();
  }

  #viaRelay(relay: Contact, ready: Promise<Signal>): Promise<Signal> {
    return this.connections.use(relay, async (wire) => {
      const signal = await ready;
      const answer = await ask<Signal>(RELAY_MS, (...rest) => wire.client(GossipClient).relay(signal, ...rest));
      this.#host.metrics.signals.labels("relay").inc();
      return answer;
    });
  }

  #viaRegistrar(signal: Signal): void {
    this.#host.metrics.signals.labels("registrar").inc();
    this.#host.tell({ $case: "signal", value: signal });
  }

  #gossipService(): GossipServer {
    const shuffles = new Allowances();
    return {
      exchange: (call, answer) =>
        answerWith(answer, () => {
          const { id } = callerOf(call);
          if (!this.#gossip || !this.#relay) throw NOT_PUBLIC;
          if (!shuffles.of(id).take(SHUFFLES, performance.now()))
            throw new Refusal(status.RESOURCE_EXHAUSTED, "too many shuffles");
          return { ...this.#gossip.answer(id, call.request), price: this.#relay.price };
        }),
      attach: (call) => (this.#relay ? this.#relay.attach(call) : call.emit("error", NOT_PUBLIC)),
      relay: (call, answer) =>
        answerWith(answer, () => this.#relay?.pass(callerOf(call).id, call.request) ?? Promise.reject(NOT_PUBLIC)),
    };
  }
}
