import { status } from "@grpc/grpc-js";
import { setTimeout as sleep } from "node:timers/promises";
import type { TLSSocket } from "node:tls";
import type { Logger } from "pino";
import { Contact_Approach, type Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { NatDiscoveryRequest, Signal, NatStatus } from "../../proto/generated/halocast/v1/nat.ts";
import { GossipClient, GossipService, type GossipServer } from "../../proto/generated/halocast/v1/services.ts";
import type { PeerMessage, RegistrarMessage } from "../../proto/generated/halocast/v1/session.ts";
import type { Metrics } from "../metrics/metrics.ts";
import { TokenBuckets } from "../../common/base/token-bucket.ts";
import { splitAddress } from "../../common/base/host-port.ts";
import { TESTERS } from "../../common/model/reachability.ts";
import { Connections } from "../grpc/connections.ts";
import type { Endpoint } from "../grpc/endpoint.ts";
import { ask } from "../../common/grpc/client.ts";
import { LinkLog } from "../grpc/link-log.ts";
import { callerOf } from "../grpc/authoriser.ts";
import { answerWith, Refusal } from "../../common/identity/refusal.ts";
import { Gossip, ROUND_MS } from "./relays/gossip.ts";
import { NatClassifier } from "./discovery/nat-classifier.ts";
import { serveNatTester } from "./discovery/nat-tester.ts";
import { Relay } from "./relays/relay.ts";
import { Rendezvous } from "./links/rendezvous.ts";
import { scout } from "./discovery/nat-test.ts";

const RELAY_MS = 3000;
/** Or up to twice this, so that a crowd spreads out. */
const RETEST_MS = 8000;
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
  senderOf(signal: Signal): Contact | undefined;
  /** This edge's own, where edges organise themselves. */
  record(): Contact | undefined;
  isRecordSigned(record: Contact): boolean;
}

/** All of a peer's dealings with NATs. In a channel without outside edges it only dials. */
export class Traversal {
  readonly connections: Connections;
  natStatus: NatStatus | undefined;
  readonly #host: TraversalHost;
  readonly #source: Contact;
  readonly #rendezvous: Rendezvous;
  readonly #natRecord = new NatClassifier();
  #gossip: Gossip | undefined;
  #relay: Relay | undefined;
  /** The latest, whose findings are the ones that count. */
  #natDiscovery: NatDiscoveryRequest | undefined;
  /** That of the latest test. */
  #record: Contact | undefined;

  constructor(host: TraversalHost) {
    const { endpoint, metrics } = host;
    this.#host = host;
    this.connections = new Connections((peer, signal) => this.#open(peer, signal), new LinkLog(host.log));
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
      senderOf: (signal) => host.senderOf(signal),
      viaRelay: (relay, signal) => this.#viaRelay(relay, signal),
      viaRegistrar: (signal) => this.#viaRegistrar(signal),
      punched: (peer, isThrough) => this.#punched(peer, isThrough),
    });
    const publicPeers = (): Contact[] => this.#gossip?.croupier.publicPeers ?? [];
    serveNatTester({
      endpoint,
      connections: this.connections,
      isRecordSigned: (record) => host.isRecordSigned(record),
      publicPeers,
    });
    endpoint.addService(GossipService, this.#gossipService());
    endpoint.identity.on("certified", () => this.connections.retire());
    metrics.gauge("publicShare", () => this.#gossip?.croupier.ratio ?? 0);
    metrics.gauge("relays", () => this.relays.length);
  }

  get relays(): Contact[] {
    return this.#gossip?.relays ?? [];
  }

  hear({ body }: RegistrarMessage): void {
    if (body?.$case === "natDiscovery") void this.#scout(body.value);
    if (body?.$case === "peers") this.#gossip?.croupier.seed(body.value.peers);
    if (body?.$case === "signal") this.#rendezvous.hear(body.value, (answer) => this.#viaRegistrar(answer));
  }

  close(): void {
    this.#stopGossip();
    this.#natDiscovery = undefined;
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
      throw error;
    }
  }

  /**
   * Each session begins with this, since the edge may have moved, and a new epoch has new vouchers. That is also when
   * a crowd may be joining and few testers are known, so it tests once more when things are quieter.
   */
  async #scout(natDiscovery: NatDiscoveryRequest): Promise<void> {
    this.#natDiscovery = natDiscovery;
    await this.#test(natDiscovery, natDiscovery.testers);
    await sleep(RETEST_MS * (1 + Math.random()), undefined, { ref: false });
    const { record, testers } = natDiscovery;
    const hostOf = ({ address }: Contact): string => splitAddress(address).host;
    const known = this.#gossip?.croupier.publicPeers.filter((peer) => record && hostOf(peer) !== hostOf(record)) ?? [];
    await this.#test(natDiscovery, known.length > 0 ? known.slice(0, TESTERS) : testers);
  }

  async #test(natDiscovery: NatDiscoveryRequest, testers: Contact[]): Promise<void> {
    const { record } = natDiscovery;
    if (!record || this.#natDiscovery !== natDiscovery) return;
    const parts = { endpoint: this.#host.endpoint, connections: this.connections, source: this.#source };
    const { nat, lan = this.natStatus?.lan ?? record.id } = await scout(parts, record, { ...natDiscovery, testers });
    if (this.#natDiscovery !== natDiscovery) return;
    this.#natRecord.tested(record.address, nat);
    const isPublic = this.#natRecord.nat === "public";
    const isFirst = this.#record !== record;
    this.#record = record;
    if (isFirst || isPublic !== (this.#relay !== undefined)) this.#startGossip(record, isPublic);
    if (isFirst || lan !== this.natStatus?.lan || this.#natRecord.nat !== this.natStatus.nat) this.#announce(lan);
  }

  #punched(peer: Contact, isThrough: boolean): void {
    this.#natRecord.punched(peer, isThrough);
    if (this.natStatus && this.natStatus.nat !== this.#natRecord.nat) this.#announce(this.natStatus.lan);
  }

  #announce(lan: string): void {
    const natStatus = (this.natStatus = { nat: this.#natRecord.nat, lan });
    this.#host.tell({ $case: "natStatus", value: natStatus });
    this.#host.log.info({ ...natStatus, seenAs: this.#record?.address }, "found where this edge is");
  }

  #startGossip(record: Contact, isPublic: boolean): void {
    const host = this.#host;
    this.#stopGossip();
    this.#relay = isPublic ? new Relay() : undefined;
    this.#gossip = new Gossip(
      {
        connections: this.connections,
        isRecordSigned: (other) => host.isRecordSigned(other),
        askForPeers: () => host.tell({ $case: "peerRequest", value: {} }),
        signalled: (signal, relay) =>
          this.#rendezvous.hear(signal, (answer) => {
            this.#viaRelay(relay, Promise.resolve(answer)).catch(() => this.#viaRegistrar(answer));
          }),
      },
      record,
      isPublic,
    );
  }

  #stopGossip(): void {
    this.#gossip?.close();
    this.#relay?.close();
  }

  #viaRelay(relay: Contact, ready: Promise<Signal>): Promise<Signal> {
    return this.connections.use(relay, async (wire) => {
      const signal = { ...(await ready), record: this.#host.record() };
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
    const shuffles = new TokenBuckets();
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
