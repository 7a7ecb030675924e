import { status } from "@grpc/grpc-js";
import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import { Signal_Kind, type Shuffle, type Signal } from "../../../proto/generated/halocast/v1/nat.ts";
import { GossipClient, GossipService, type GossipServer } from "../../../proto/generated/halocast/v1/services.ts";
import { splitAddress } from "../../../common/base/host-port.ts";
import { ask, follow } from "../../../common/grpc/client.ts";
import { answerWith, Refusal } from "../../../common/identity/refusal.ts";
import { Croupier } from "../../core/sampling/croupier.ts";
import { callerOf } from "../../grpc/authoriser.ts";
import type { PeerCalls } from "../../grpc/connections.ts";
import type { Endpoint, ServiceHost } from "../../grpc/endpoint.ts";
import { Gossip, ROUND_MS, type GossipTransport } from "./gossip.ts";
import { Relay } from "./relay.ts";

const NOT_PUBLIC = new Refusal(status.FAILED_PRECONDITION, "this peer is not a public edge");
const TOO_MANY = new Refusal(status.RESOURCE_EXHAUSTED, "too many shuffles");

export interface GossipDriverOptions {
  readonly endpoint: Endpoint;
  readonly host: ServiceHost;
  readonly connections: PeerCalls;
  readonly isRecordSigned: (record: Contact) => boolean;
  readonly askForPeers: () => void;
  /** Takes a signal that one of this edge's relays has passed on. */
  readonly onSignal: (signal: Signal, relay: Contact) => void;
}

/** Runs the gossip loop on real sockets and timers, and serves the `Gossip` RPCs. It is idle until `start`. */
export class GossipDriver implements GossipTransport {
  readonly askForPeers: () => void;
  readonly #options: GossipDriverOptions;
  #gossip: Gossip | undefined;
  /** Invariant: there is a relay exactly if the latest loop is a public edge's. */
  #relay: Relay | undefined;
  #timer: NodeJS.Timeout | undefined;
  #isPaused = false;

  constructor(options: GossipDriverOptions) {
    this.#options = options;
    this.askForPeers = options.askForPeers;
    const server: GossipServer = {
      exchange: (call, answer) =>
        answerWith(answer, () => {
          if (!this.#relay) throw NOT_PUBLIC;
          return this.#gossip?.answer(callerOf(call).id, call.request, performance.now()) ?? Promise.reject(TOO_MANY);
        }),
      attach: (call) => (this.#relay ? this.#relay.attach(call) : call.emit("error", NOT_PUBLIC)),
      relay: (call, answer) =>
        answerWith(answer, () => this.#relay?.forward(callerOf(call).id, call.request) ?? Promise.reject(NOT_PUBLIC)),
    };
    options.host.addService(GossipService, server);
  }

  get croupier(): Croupier | undefined {
    return this.#gossip?.croupier;
  }

  /** This edge's own relays, the nearest first. */
  get relays(): Contact[] {
    return this.#gossip?.bidder?.relays ?? [];
  }

  /** The known public edges that are not at this record's host. Only those see that edge from outside its NAT. */
  publicPeersAwayFrom({ address }: Contact): Contact[] {
    const { host } = splitAddress(address);
    return this.croupier?.shuffler.public.items.filter((peer) => splitAddress(peer.address).host !== host) ?? [];
  }

  /** Starts a new loop with empty views, in place of any earlier one. */
  start(record: Contact, isPublic: boolean): void {
    this.stop();
    const gossip = new Gossip(new Croupier(record, isPublic, Math.random, this.#options.isRecordSigned), this);
    this.#gossip = gossip;
    this.#relay = gossip.auctioneer && new Relay(gossip.auctioneer);
    if (!this.#isPaused) this.#runRounds();
  }

  /** A paused loop makes no call and holds no relay. It keeps its views, and a public edge still answers others. */
  setPaused(isPaused: boolean): void {
    if (isPaused === this.#isPaused) return;
    this.#isPaused = isPaused;
    if (!isPaused) return this.#runRounds();
    clearInterval(this.#timer);
    this.#gossip?.pause();
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#gossip?.pause();
    this.#gossip = undefined;
    this.#relay?.close();
  }

  exchange(croupier: Contact, request: Shuffle, onAnswer: (answer: Shuffle, roundTripMs: number) => void): void {
    this.#options.connections
      .use(croupier, async (grpc) => {
        const sentAtMs = performance.now();
        const answer = await ask<Shuffle>(ROUND_MS, (...rest) => grpc.client(GossipClient).exchange(request, ...rest));
        onAnswer(answer, performance.now() - sentAtMs);
      })
      .catch(() => undefined);
  }

  attach(relay: Contact, profit: number, onWon: () => void, onEnd: () => void): () => void {
    const attachment = new AbortController();
    const onSignal = (signal: Signal): void =>
      signal.kind === Signal_Kind.ACCEPTED ? onWon() : this.#options.onSignal(signal, relay);
    this.#options.connections
      .use(relay, (grpc) => follow(() => grpc.client(GossipClient).attach({ profit }), onSignal, attachment.signal))
      .then(onEnd, onEnd);
    return () => attachment.abort();
  }

  #runRounds(): void {
    const gossip = this.#gossip;
    if (!gossip) return;
    this.#timer = setInterval(() => gossip.nextRound(performance.now()), ROUND_MS);
    gossip.nextRound(performance.now());
  }
}
