import { status } from "@grpc/grpc-js";
import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { EdgeMessage } from "../../proto/generated/halocast/v1/note.ts";
import { credentialOf } from "../../common/identity/subject.ts";
import type { Metrics } from "../metrics/metrics.ts";
import { TokenBuckets, scaledRate } from "../../common/base/token-bucket.ts";
import type { Credential } from "../../common/model/credential.ts";
import type { Connections } from "./connections.ts";
import { EDGE_SESSION_IDLE_MS, type EdgeListener, type EdgeTransport } from "../drivers/ports.ts";
import { PeerSession } from "./peer-session.ts";
import type { Endpoint } from "./endpoint.ts";
import type { GrpcConnection } from "../../common/grpc/client.ts";
import { callerOf, quotaHolderOf } from "./authoriser.ts";
import {
  acceptedLine,
  CONVERSE,
  dialledLine,
  type ConverseCall,
  type LineListener,
  type Weighed,
} from "./session-streams.ts";
import { Refusal } from "../../common/identity/refusal.ts";
import type { QuotaHolder } from "../signing/record-verifier.ts";
import type { EpochKeys } from "../signing/epoch-keys.ts";

/** From each edge. A note counts as `least` bytes or more, so that is also 1,000 notes a second. */
const BYTES = { burst: 2 ** 20, perSecond: 256 * 1024, least: 256 };
const NOTE = { bytes: 32 * 1024, records: 32 };
/** An edge takes no more calls beyond this many conversations. */
const MAX_PARTNERS = 2048;

export interface PeerSessionsHost {
  readonly endpoint: Endpoint;
  readonly connections: Connections;
  readonly metrics: Metrics;
  /** The public edge that passes signals to this one. It goes on the card, as on a descriptor in Gozar. */
  relay(): Contact | undefined;
  readonly keys: Pick<EpochKeys, "checked">;
  readonly listener: EdgeListener;
}

interface Partner {
  readonly id: string;
  readonly peerSession: PeerSession;
  /** From the first note on. */
  holder?: QuotaHolder;
  /** Any edge in the cluster can have a certificate with another's name, but no card. */
  hasShownRecord: boolean;
  wasSpokenTo: boolean;
}

/** The Overlay service and its client: an edge's conversations with other edges. */
export class PeerSessions implements EdgeTransport {
  readonly #host: PeerSessionsHost;
  /** By key. */
  readonly #partners = new Map<string, Partner>();
  readonly #bytes = new TokenBuckets();
  readonly #timer = setInterval(() => this.review(performance.now()), EDGE_SESSION_IDLE_MS / 8).unref();
  #own: { record: Contact; relay: Contact | undefined; shown: Contact } | undefined;
  #isClosed = false;

  constructor(host: PeerSessionsHost) {
    this.#host = host;
    host.endpoint.addService({ converse: CONVERSE }, { converse: this.#accept.bind(this) });
    host.metrics.gauge("conversations", () => this.#partners.size);
  }

  send(from: Contact, to: Contact, note: EdgeMessage): void {
    const partner = this.#partnerFor(to);
    partner.wasSpokenTo = true;
    this.#host.metrics.notes.labels("sent").inc();
    partner.peerSession.say(this.#withRelay(from), to, note);
  }

  /** Closes those that are idle. */
  review(nowMs: number): void {
    for (const { peerSession } of this.#partners.values()) peerSession.review(nowMs);
  }

  close(): void {
    this.#isClosed = true;
    clearInterval(this.#timer);
    for (const { peerSession } of this.#partners.values()) peerSession.break();
  }

  /** It is the same object for as long as it says the same. */
  #withRelay(record: Contact): Contact {
    const relay = this.#host.relay();
    if (this.#own?.record !== record || this.#own.relay?.key !== relay?.key)
      this.#own = { record, relay, shown: { ...record, relays: relay ? [relay] : [] } };
    return this.#own.shown;
  }

  #partnerFor({ id, key }: Pick<Contact, "id" | "key">): Partner {
    const known = this.#partners.get(`${id} ${key}`);
    if (known) return known;
    const peerSession = new PeerSession({
      dial: (to) => this.#dial(partner, to),
      hear: (record, note) => this.#hear(partner, record, note),
      over: (hasBroken) => {
        this.#partners.delete(`${id} ${key}`);
        if (hasBroken) this.#lose(partner);
      },
    });
    const partner: Partner = { id, peerSession, hasShownRecord: false, wasSpokenTo: false };
    this.#partners.set(`${id} ${key}`, partner);
    return partner;
  }

  #dial(partner: Partner, to: Contact): void {
    const { peerSession } = partner;
    const converse = (wire: GrpcConnection): Promise<void> => {
      const credential = credentialOf(wire.socket.getPeerCertificate());
      if (!credential) throw new Error("the connection has ended");
      return new Promise((done) => {
        if (!peerSession.connected(() => dialledLine(wire, this.#listenerFor(partner, credential), done))) done();
      });
    };
    this.#host.connections.use(to, converse).catch(() => peerSession.failed());
  }

  #accept(call: ConverseCall): void {
    const { endpoint, metrics } = this.#host;
    const caller = callerOf(call);
    if (endpoint.identity.credential?.role !== "edge")
      return void call.emit("error", new Refusal(status.FAILED_PRECONDITION, "this peer is not an edge"));
    if (this.#partners.size >= MAX_PARTNERS) {
      metrics.refusals.labels("flood").inc();
      return void call.emit("error", new Refusal(status.RESOURCE_EXHAUSTED, "too many conversations"));
    }
    // An edge calls again only when its last call is over, so that one has broken at its end.
    const { peerSession: earlier } = this.#partnerFor(caller);
    if (earlier.isCalled) earlier.break();
    const partner = this.#partnerFor(caller);
    partner.peerSession.accept(acceptedLine(call, endpoint, this.#listenerFor(partner, caller)));
  }

  #listenerFor(partner: Partner, credential: Credential): LineListener {
    const { peerSession } = partner;
    partner.holder = quotaHolderOf(credential);
    return {
      vet: (weighed) => this.#host.endpoint.authoriser.banOn(credential) ?? this.#offenceIn(weighed, credential),
      heard: (line, note) => peerSession.heard(line, note),
      ended: (line) => peerSession.ended(line),
      broke: () => peerSession.break(),
    };
  }

  /** What no honest edge sends. */
  #offenceIn({ note: { body, records }, bytes }: Weighed, sender: Credential): Refusal | undefined {
    const { refusals } = this.#host.metrics;
    const { name, maxUses } = quotaHolderOf(sender);
    const hasRoom = this.#bytes
      .of(name)
      .take(scaledRate(BYTES, maxUses), performance.now(), Math.max(bytes, BYTES.least));
    if (!hasRoom || bytes > NOTE.bytes || records.length > NOTE.records) {
      refusals.labels("flood").inc();
      return new Refusal(status.RESOURCE_EXHAUSTED, "the edge says too much");
    }
    if (body?.$case !== "record" || (body.value.id === sender.id && body.value.key === sender.key)) return undefined;
    refusals.labels("forbidden").inc();
    return new Refusal(status.PERMISSION_DENIED, "the card is not the caller's");
  }

  /**
   * A card that fails its check is no offence: after a restart of the source, either edge may be an epoch ahead. So the
   * sender's is checked for each note, and begins to pass when this edge has caught up.
   */
  #hear(partner: Partner, shown: Contact, { body, records: others }: EdgeMessage): void {
    const records: Contact[] = [];
    for (const record of [shown, ...others]) {
      const checked = partner.holder && this.#host.keys.checked(record, partner.holder);
      if (!checked) return this.#host.metrics.notes.labels("dropped").inc();
      records.push(checked);
    }
    partner.hasShownRecord = true;
    this.#host.metrics.notes.labels("received").inc();
    this.#host.listener.onEdgeMessage(records[0] ?? shown, { body, records: records.slice(1) });
  }

  /** An edge that restarts keeps its name. Its old self, which gossip may still speak of, must not cost the new one its links. */
  #lose({ id, hasShownRecord, wasSpokenTo }: Partner): void {
    if (this.#isClosed || !(hasShownRecord || wasSpokenTo)) return;
    const hasSuccessor = [...this.#partners.values()].some((other) => other.id === id && other.hasShownRecord);
    if (!hasSuccessor) this.#host.listener.onEdgeUnreachable(id);
  }
}
