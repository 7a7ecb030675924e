import { status } from "@grpc/grpc-js";
import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { EdgeMessage } from "../../proto/generated/halocast/v1/note.ts";
import { credentialOf } from "../../common/identity/subject.ts";
import type { Metrics } from "../metrics/metrics.ts";
import { TokenBuckets, scaledRate } from "../../common/base/token-bucket.ts";
import type { Credential } from "../../common/model/credential.ts";
import type { PeerCalls } from "./connections.ts";
import { EDGE_SESSION_IDLE_MS, type EdgeListener, type EdgeTransport } from "../drivers/ports.ts";
import { PeerSession } from "./peer-session.ts";
import type { ServiceHost } from "./endpoint.ts";
import type { GrpcConnection } from "../../common/grpc/client.ts";
import { callerOf, quotaHolderOf } from "./authoriser.ts";
import {
  acceptedStream,
  CONVERSE,
  dialledStream,
  type ConverseCall,
  type StreamListener,
  type SizedMessage,
} from "./message-stream.ts";
import { Refusal } from "../../common/identity/refusal.ts";
import type { QuotaHolder } from "../signing/record-verifier.ts";
import type { EpochKeys } from "../signing/epoch-keys.ts";

/** The rate limit on each edge's bytes. A message counts as `least` or more, so this is also 1,000 messages a second. */
const BYTES = { burst: 2 ** 20, perSecond: 256 * 1024, least: 256 };
const MESSAGE_LIMITS = { bytes: 32 * 1024, records: 32 };
/** An edge takes no more calls beyond this many sessions. */
const MAX_SESSIONS = 2048;

export interface PeerSessionsOptions {
  readonly endpoint: ServiceHost;
  readonly connections: PeerCalls;
  readonly metrics: Metrics;
  /** The public edge that passes signals to this one. It goes on the edge's peer record, as on a descriptor in Gozar. */
  relay(): Contact | undefined;
  readonly keys: Pick<EpochKeys, "checked">;
  readonly listener: EdgeListener;
}

interface RemoteEdge {
  readonly id: string;
  readonly peerSession: PeerSession;
  /** Whose quota the edge uses. It is set once a stream is open. */
  holder?: QuotaHolder;
  /**
   * Whether it has sent a valid peer record. An edge in the cluster can get a certificate with another's name, but no
   * record.
   */
  hasShownRecord: boolean;
  wasSentTo: boolean;
}

/** The Overlay service and its client: an edge's sessions with other edges. */
export class PeerSessions implements EdgeTransport {
  readonly #options: PeerSessionsOptions;
  /** The edges that this one has a session with, by id and key. */
  readonly #remotes = new Map<string, RemoteEdge>();
  readonly #bytes = new TokenBuckets();
  readonly #stopCounting: () => void;
  /** Runs only while there are sessions, since a process has one of these objects for each swarm. */
  #timer: NodeJS.Timeout | undefined;
  #own: { record: Contact; relay: Contact | undefined; shown: Contact } | undefined;
  #isClosed = false;

  constructor(options: PeerSessionsOptions) {
    this.#options = options;
    options.endpoint.addService({ converse: CONVERSE }, { converse: this.#accept.bind(this) });
    this.#stopCounting = options.metrics.addTo("peerSessions", () => this.#remotes.size);
  }

  send(from: Contact, to: Contact, message: EdgeMessage): void {
    const remote = this.#remoteFor(to);
    remote.wasSentTo = true;
    this.#options.metrics.edgeMessages.labels("sent").inc();
    remote.peerSession.send(this.#withRelay(from), to, message);
  }

  /** Closes the sessions that are idle. */
  review(nowMs: number): void {
    for (const { peerSession } of this.#remotes.values()) peerSession.review(nowMs);
    if (this.#remotes.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  close(): void {
    this.#isClosed = true;
    clearInterval(this.#timer);
    this.#stopCounting();
    for (const { peerSession } of this.#remotes.values()) peerSession.break();
  }

  /** Adds the relay to this edge's record. An unchanged result is the same object, so a session sends it once. */
  #withRelay(record: Contact): Contact {
    const relay = this.#options.relay();
    if (this.#own?.record !== record || this.#own.relay?.key !== relay?.key)
      this.#own = { record, relay, shown: { ...record, relays: relay ? [relay] : [] } };
    return this.#own.shown;
  }

  #remoteFor({ id, key }: Pick<Contact, "id" | "key">): RemoteEdge {
    if (!this.#isClosed)
      this.#timer ??= setInterval(() => this.review(performance.now()), EDGE_SESSION_IDLE_MS / 8).unref();
    const known = this.#remotes.get(`${id} ${key}`);
    if (known) return known;
    const peerSession = new PeerSession({
      dial: (to) => this.#dial(remote, to),
      deliver: (record, message) => this.#deliver(remote, record, message),
      onOver: (hasBroken) => {
        this.#remotes.delete(`${id} ${key}`);
        if (hasBroken) this.#lose(remote);
      },
    });
    const remote: RemoteEdge = { id, peerSession, hasShownRecord: false, wasSentTo: false };
    this.#remotes.set(`${id} ${key}`, remote);
    return remote;
  }

  #dial(remote: RemoteEdge, to: Contact): void {
    const { peerSession } = remote;
    const converse = (grpc: GrpcConnection): Promise<void> => {
      const credential = credentialOf(grpc.socket.getPeerCertificate());
      if (!credential) throw new Error("the connection has ended");
      return new Promise((done) => {
        if (!peerSession.onConnected(() => dialledStream(grpc, this.#listenerFor(remote, credential), done))) done();
      });
    };
    this.#options.connections.use(to, converse).catch(() => peerSession.onDialFailed());
  }

  #accept(call: ConverseCall): void {
    const { endpoint } = this.#options;
    const caller = callerOf(call);
    if (endpoint.identity.credential?.role !== "edge")
      return void call.emit("error", new Refusal(status.FAILED_PRECONDITION, "this peer is not an edge"));
    if (this.#remotes.size >= MAX_SESSIONS)
      return void call.emit("error", this.#refusal(status.RESOURCE_EXHAUSTED, "too many sessions with other edges"));
    // An edge calls again only when its last call is over, so that one has broken at its end.
    const { peerSession: earlier } = this.#remoteFor(caller);
    if (earlier.isCalled) earlier.break();
    const remote = this.#remoteFor(caller);
    remote.peerSession.accept(acceptedStream(call, endpoint, this.#listenerFor(remote, caller)));
  }

  #listenerFor(remote: RemoteEdge, credential: Credential): StreamListener {
    const { peerSession } = remote;
    remote.holder = quotaHolderOf(credential);
    return {
      check: (sized) =>
        this.#options.endpoint.authoriser.denialOf(credential, this.#options.endpoint.channel) ??
        this.#violationIn(sized, credential),
      onMessage: (stream, message) => peerSession.onMessage(stream, message),
      onEnded: (stream) => peerSession.onEnded(stream),
      onBroken: () => peerSession.break(),
    };
  }

  /** The refusal for a message that no honest edge sends. */
  #violationIn({ message: { body, records }, bytes }: SizedMessage, sender: Credential): Refusal | undefined {
    const { name, maxUses } = quotaHolderOf(sender);
    const hasRoom = this.#bytes
      .of(name)
      .take(scaledRate(BYTES, maxUses), performance.now(), Math.max(bytes, BYTES.least));
    if (!hasRoom || bytes > MESSAGE_LIMITS.bytes || records.length > MESSAGE_LIMITS.records)
      return this.#refusal(status.RESOURCE_EXHAUSTED, "the edge says too much");
    if (body?.$case !== "record" || (body.value.id === sender.id && body.value.key === sender.key)) return undefined;
    return this.#refusal(status.PERMISSION_DENIED, "the peer record is not the caller's");
  }

  #refusal(code: status, details: string): Refusal {
    return this.#options.endpoint.authoriser.counted(new Refusal(code, details));
  }

  /**
   * Passes a message on if all its peer records are valid. An invalid record is no offence: after a restart of the
   * source, either edge may be an epoch ahead. So the sender's record is checked for each message, and passes once this
   * edge has caught up.
   */
  #deliver(remote: RemoteEdge, shown: Contact, { body, records: others }: EdgeMessage): void {
    const records: Contact[] = [];
    for (const record of [shown, ...others]) {
      const checked = remote.holder && this.#options.keys.checked(record, remote.holder);
      if (!checked) return this.#options.metrics.edgeMessages.labels("dropped").inc();
      records.push(checked);
    }
    remote.hasShownRecord = true;
    this.#options.metrics.edgeMessages.labels("received").inc();
    this.#options.listener.onEdgeMessage(records[0] ?? shown, { body, records: records.slice(1) });
  }

  /**
   * Reports a broken session, unless the edge has restarted under the same name. Gossip may still name its old process,
   * which must not cost the new one its links.
   */
  #lose({ id, hasShownRecord, wasSentTo }: RemoteEdge): void {
    if (this.#isClosed || !(hasShownRecord || wasSentTo)) return;
    const hasSuccessor = [...this.#remotes.values()].some((other) => other.id === id && other.hasShownRecord);
    if (!hasSuccessor) this.#options.listener.onEdgeUnreachable(id);
  }
}
