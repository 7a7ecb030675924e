import type { Delivery } from "../../proto/generated/halocast/v1/block.ts";
import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import { MisconductReport_Kind, type PeerConfig } from "../../proto/generated/halocast/v1/session.ts";
import { now } from "../../common/process/alarm.ts";
import type { SignedBlock } from "../../common/model/block.ts";
import type { PeerAction } from "../core/peer/shared/actions.ts";
import type { Peer } from "../core/peer/peer.ts";
import type { Connections } from "../grpc/connections.ts";
import { GrpcBlocksClient } from "../grpc/blocks-client.ts";
import type { EpochKeys } from "../signing/epoch-keys.ts";
import { Inflow, type Sender } from "./inflow.ts";
import type { Pod } from "./pod.ts";

type Action<Type> = Extract<PeerAction, { type: Type }>;

export interface DownloadsHost {
  readonly connections: Connections;
  readonly epochs: EpochKeys;
  /** The peer, for reporting an event to it. */
  event(): Peer;
  config(): PeerConfig;
  /** A block that the peer did not have. */
  kept(block: SignedBlock): void;
  received(role: string, bytes: number): void;
}

/** A peer's subscriptions and fetches. Every block is verified before the peer sees it, and counted. */
export class Downloads {
  readonly #pod: Pod;
  readonly #host: DownloadsHost;
  readonly #inflow: Inflow;
  readonly #parents: GrpcBlocksClient;
  readonly #feeds = new Map<number, { parent: Contact; cancel: () => void }>();

  constructor(pod: Pod, host: DownloadsHost) {
    this.#pod = pod;
    this.#host = host;
    this.#inflow = new Inflow(pod, () => host.config().latencyMs);
    this.#parents = new GrpcBlocksClient(host.connections);
  }

  get bucketProblem(): string {
    return this.#inflow.bucketProblem;
  }

  /** A subscription says once whether it takes locations in the bucket. When that changes, the feed is opened anew. */
  subscribe({ feed, parent, subscription }: Action<"subscribe">): void {
    const mayReadBucket = (): boolean => !subscription.urgent && this.#inflow.readsBucket(parent);
    const readsBucket = mayReadBucket();
    const broke = (): void => this.#host.event().onFeedClosed(feed, now());
    const sender = this.#senderOf(parent, subscription);
    const onDelivery = (delivery: Delivery): void => {
      const isBeat = delivery.block.length + delivery.signature.length === 0 && delivery.location === undefined;
      if (isBeat) return this.#host.event().onKeepalive(feed, delivery, now());
      this.#inflow.open(delivery, sender, (block) => {
        if (block === "forged") return this.#host.event().onFeedForged(feed, now());
        if (block) this.#count(block, open.parent, this.#host.event().onPushedBlock(feed, block, delivery, now()));
        if (block) this.#probeBucket(block, sender);
        if (!block || mayReadBucket() !== readsBucket) this.#host.event().reopenFeed(feed);
      });
    };
    const asked = { ...subscription, readsBucket };
    const open = { parent, cancel: this.#parents.subscribe(parent, asked, onDelivery, broke) };
    this.#feeds.set(feed, open);
  }

  fetch({ fetch, from, request, timeoutMs }: Action<"fetch">): void {
    const sender = this.#senderOf(from, request);
    const done = (block: SignedBlock | "forged" | undefined): void => {
      if (block === "forged")
        return this.#host.event().onFetchInvalid(fetch, from, MisconductReport_Kind.FORGED, now());
      if (block && block.sequence !== request.sequence)
        return this.#host.event().onFetchInvalid(fetch, from, MisconductReport_Kind.REPLAYED, now());
      const filled = this.#host.event().onFetchResult(fetch, from, block, now());
      if (block) this.#count(block, from, filled);
      if (filled) this.#pod.metrics.repairs.labels(from.role).inc();
      if (block) this.#probeBucket(block, sender);
    };
    const asked = { ...request, readsBucket: this.#inflow.readsBucket(from) };
    this.#parents.fetch(from, asked, timeoutMs, (delivery) => {
      if (delivery) this.#inflow.open(delivery, sender, done);
      else done(undefined);
    });
  }

  unsubscribe(feed: number): void {
    this.#feeds.get(feed)?.cancel();
    this.#feeds.delete(feed);
  }

  prepare(peer: Contact): void {
    this.#parents.prepare(peer);
  }

  /** A parent may learn its zone from its node after its children have subscribed. */
  noteZone(peer: Contact | undefined): void {
    for (const feed of this.#feeds.values()) if (feed.parent.key === peer?.key) feed.parent = peer;
  }

  close(): void {
    for (const { cancel } of this.#feeds.values()) cancel();
  }

  #senderOf(from: Contact, { epoch }: { epoch: number }): Sender {
    return { from, verifier: this.#host.epochs.verifierOf(epoch) };
  }

  /** An edge that has stopped reading the bucket now and then asks the store where a block that it has just sent is. */
  #probeBucket({ epoch, sequence }: SignedBlock, sender: Sender): void {
    if (!this.#inflow.takeProbe(sender.from)) return;
    const request = { epoch, sequence, readsBucket: true };
    this.#parents.fetch(sender.from, request, this.#host.config().latencyMs, (delivery) => {
      if (delivery) this.#inflow.probe(delivery, sender);
    });
  }

  #count(block: SignedBlock, from: Contact, wasNew: boolean): void {
    const { payload } = block;
    if (wasNew) this.#host.kept(block);
    this.#pod.metrics.received.labels(from.role).inc(payload.length);
    if (from.role === "edge" && (from.zone ?? "") !== (this.#host.config().zone ?? ""))
      this.#pod.metrics.crossZone.inc(payload.length);
    if (!wasNew) this.#pod.metrics.duplicates.inc(payload.length);
    this.#host.received(from.role, payload.length);
  }
}
