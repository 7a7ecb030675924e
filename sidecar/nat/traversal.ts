import type { TLSSocket } from "node:tls";
import type { Logger } from "pino";
import { Contact_Approach, type Contact } from "../../proto/generated/halocast/v1/contact.ts";
import { Signal_Kind, type NatStatus, type Signal } from "../../proto/generated/halocast/v1/nat.ts";
import type { PeerMessage, RegistrarMessage } from "../../proto/generated/halocast/v1/session.ts";
import type { Swarm } from "../../common/model/swarm.ts";
import { Connections } from "../grpc/connections.ts";
import type { Endpoint } from "../grpc/endpoint.ts";
import { LinkLog } from "../grpc/link-log.ts";
import type { Metrics } from "../metrics/metrics.ts";
import { NatDiscovery } from "./discovery/nat-discovery.ts";
import { NatTest } from "./discovery/nat-test.ts";
import { serveNatTester } from "./discovery/nat-tester.ts";
import { runNetworkTrial } from "./discovery/network-trial.ts";
import { dialPeer } from "./links/direct.ts";
import { HolePunch } from "./links/hole-punch.ts";
import { answerReversal, requestReversal } from "./links/reversal.ts";
import { Signalling } from "./links/signalling.ts";
import type { Machine } from "./discovery/machine.ts";
import { GossipDriver } from "./relays/gossip-driver.ts";

const { DIRECT, REVERSAL, PUNCH } = Contact_Approach;

export interface TraversalOptions {
  readonly endpoint: Endpoint;
  readonly machine: Machine;
  /** The swarm whose registrar coordinates the traversal. It is the channel's first. */
  readonly swarm: Swarm;
  readonly metrics: Metrics;
  readonly log: Logger;
  /** The source's host:port, as this peer reaches it. */
  readonly registrar: string;
  /** Sends a message to the registrar. */
  readonly tell: (body: PeerMessage["body"]) => void;
  /** The contact of a signal's sender, if this peer acts on that sender's signals. */
  readonly senderOf: (signal: Signal) => Contact | undefined;
  /** This edge's signed peer record, which it has in a distributed topology. */
  readonly record: () => Contact | undefined;
  readonly isRecordSigned: (record: Contact) => boolean;
  /** Whether the edge takes no part in the channel for now. It then does not gossip. */
  readonly isIdle: () => boolean;
}

/**
 * Wires together a peer's NAT traversal. `discovery/` finds out what NAT an edge is behind, `relays/` finds public
 * edges to pass signals to it, and `links/` opens connections. In a channel without outside edges, every link is simply
 * dialled.
 */
export class Traversal {
  /** The connections to other peers, each opened in the way that its contact says. */
  readonly connections: Connections;
  readonly #options: TraversalOptions;
  readonly #gossip: GossipDriver;
  readonly #discovery: NatDiscovery;
  readonly #signalling: Signalling;
  readonly #closing = new AbortController();

  constructor(options: TraversalOptions) {
    const { endpoint, machine, swarm, metrics, log, registrar, tell, senderOf, record, isRecordSigned } = options;
    const { signal } = this.#closing;
    const host = endpoint.hostFor(swarm, signal);
    const source: Contact = { id: "", role: "source", address: registrar, key: "", approach: DIRECT, relays: [] };
    const open = (parent: Contact, abort: AbortSignal): Promise<TLSSocket> => {
      if (parent.approach === REVERSAL) return requestReversal(endpoint, signalling, parent, abort);
      if (parent.approach === PUNCH) return holePunch.openAsChild(parent, abort);
      return dialPeer(endpoint, parent, "grpc", abort);
    };
    const onAttempt = ({ approach, isRouted }: Contact, isOpened: boolean): void => {
      metrics.links.labels(Contact_Approach[approach].toLowerCase(), isOpened ? "success" : "error").inc();
      if (isRouted) discovery.onRoutedLink(isOpened);
    };
    const connections: Connections = new Connections(
      (peer, abort) => watched(open(peer, abort), (isOpened) => onAttempt(peer, isOpened)),
      new LinkLog(log),
    );
    const calls = connections.forSwarm(swarm);
    const signalling = new Signalling({
      connections: calls,
      metrics,
      record,
      senderOf,
      sendToRegistrar: (signal) => tell({ $case: "signal", value: signal }),
      onRequest: async (child, { kind, port }, answer, abort) => {
        if (kind === Signal_Kind.CALL_ME && child.approach === DIRECT) await answerReversal(endpoint, child, abort);
        if (kind === Signal_Kind.OFFER && child.approach === PUNCH)
          await holePunch.openAsParent(child, port, answer, abort);
      },
    });
    const gossip = new GossipDriver({
      endpoint,
      host,
      connections: calls,
      isRecordSigned,
      askForPeers: () => tell({ $case: "peerRequest", value: {} }),
      onSignal: (signal, relay) => signalling.onSignal(signal, relay),
    });
    const discovery: NatDiscovery = new NatDiscovery(
      new NatTest(endpoint, calls, source, machine),
      gossip,
      machine,
      (status, seenAs) => {
        tell({ $case: "natStatus", value: status });
        log.info({ ...status, seenAs }, "found where this edge is");
      },
    );
    const holePunch = new HolePunch({
      endpoint,
      signalling,
      source,
      relay: () => gossip.relays[0],
      hostInNetwork: () => discovery.status?.access?.host,
      onPunch: (peer, isThrough) => discovery.onPunch(peer, isThrough),
    });
    serveNatTester(endpoint, host, calls, gossip, isRecordSigned);
    const retire = (): void => connections.retire();
    endpoint.identity.on("certified", retire);
    signal.addEventListener("abort", () => endpoint.identity.off("certified", retire));
    metrics.gauge("publicShare", () => gossip.croupier?.ratio ?? 0);
    metrics.gauge("relays", () => gossip.relays.length);
    this.connections = connections;
    this.#options = options;
    this.#gossip = gossip;
    this.#discovery = discovery;
    this.#signalling = signalling;
  }

  get natStatus(): NatStatus | undefined {
    return this.#discovery.status;
  }

  /** This edge's own relays, the nearest first. */
  get relays(): Contact[] {
    return this.#gossip.relays;
  }

  onRegistrarMessage({ body }: RegistrarMessage): void {
    const { endpoint, tell, isIdle } = this.#options;
    // The registrar answers each change of demand, so no change is missed here.
    this.#gossip.setPaused(isIdle());
    if (body?.$case === "natDiscovery") void this.#discovery.onRequest(body.value);
    if (body?.$case === "networkAccess") this.#discovery.onAccess(body.value);
    if (body?.$case === "networkTrial")
      void runNetworkTrial(endpoint, body.value).then((value) => tell({ $case: "networkTrialResult", value }));
    if (body?.$case === "peers") {
      this.#gossip.croupier?.seed(body.value.peers);
      void this.#discovery.onPeers(body.value.peers);
    }
    if (body?.$case === "signal") this.#signalling.onSignal(body.value);
  }

  close(): void {
    this.#closing.abort();
    this.#gossip.stop();
    this.#discovery.close();
    this.connections.close();
  }
}

/** Tells `onEnd` whether a link has opened. */
async function watched(opening: Promise<TLSSocket>, onEnd: (isOpened: boolean) => void): Promise<TLSSocket> {
  let socket: TLSSocket | undefined;
  try {
    return (socket = await opening);
  } finally {
    onEnd(socket !== undefined);
  }
}
