import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { PeerMessage, RegistrarMessage, PeerConfig, Welcome } from "../../proto/generated/halocast/v1/session.ts";
import type { BucketWriter } from "../bucket/writer.ts";
import type { Renewal } from "../certificates/renewal.ts";
import type { PlayoutClock } from "../../common/model/playout-clock.ts";
import type { SignedBlock } from "../../common/model/block.ts";
import type { PeerAction, PlayoutAction } from "../core/peer/shared/actions.ts";
import { Peer, type PeerOptions } from "../core/peer/peer.ts";
import { versionIn } from "../core/protocol/protocol-version.ts";
import { BlocksServer } from "../grpc/blocks-server.ts";
import { PeerSessions } from "../grpc/peer-sessions.ts";
import type { OpenSession, Session } from "../grpc/registrar-session.ts";
import { Traversal } from "../nat/traversal.ts";
import { Alarm, now } from "../../common/process/alarm.ts";
import { Downloads } from "./downloads.ts";
import { EpochKeys } from "../signing/epoch-keys.ts";
import type { Pod, Running } from "./pod.ts";
import { DISTRIBUTED_TOPOLOGIES } from "../../topologies/distributed/index.ts";

/** An event-loop lag of this length is logged, at most once in the interval. */
const LOGGED_LAG = { leastMs: 500, intervalMs: 60_000 };

export interface ShellOptions extends Partial<Pick<PeerOptions, "node" | "listed" | "viewerTrouble">> {
  readonly openSession: OpenSession;
  readonly registrar: string;
  readonly renewal: Renewal;
  /** A store's bucket. */
  readonly bucketWriter?: BucketWriter;
  readonly onWelcome?: (welcome: Welcome) => void;
  readonly onConfig?: () => void;
  readonly onPlayout?: (playout: PlayoutAction) => void;
  readonly onReceived?: (role: string, bytes: number) => void;
}

/** Runs a `Peer` on real sockets and timers. */
export class PeerShell implements Running {
  readonly #pod: Pod;
  readonly #options: ShellOptions;
  readonly #peer: Peer;
  readonly #children: BlocksServer;
  readonly #traversal: Traversal;
  readonly #downloads: Downloads;
  readonly #conversations: PeerSessions;
  readonly #epochs = new EpochKeys();
  readonly #alarm = new Alarm(() => this.#advance());
  #session: Session<PeerMessage> | undefined;
  #sessionProblem: string | undefined;
  #lagLoggedAtMs = -Infinity;
  #onDrained: (() => void) | undefined;

  constructor(pod: Pod, options: ShellOptions) {
    const { node = "", listed, viewerTrouble, bucketWriter, registrar } = options;
    this.#pod = pod;
    this.#options = options;
    const takeBucketStatus: PeerOptions["takeBucketStatus"] = () =>
      bucketWriter?.takeNews() ?? { writes: 0, problem: this.#downloads.bucketProblem };
    const traversal = new Traversal({
      ...pod,
      registrar,
      tell: (body) => this.#event().sendToRegistrar(body),
      senderOf: (signal) => this.#epochs.wayToSender(signal, this.#record) ?? this.#peer.grantedChild(signal.from),
      record: () => this.#record,
      isRecordSigned: (record) => this.#epochs.isRecordSigned(record),
    });
    const natState: PeerOptions["natState"] = () => ({
      natStatus: traversal.natStatus,
      relays: traversal.relays.map(({ id }) => id),
    });
    this.#traversal = traversal;
    this.#downloads = new Downloads(pod, {
      connections: traversal.connections,
      epochs: this.#epochs,
      event: () => this.#event(),
      config: () => this.config,
      kept: (block) => bucketWriter?.put(block, this.deadlineOf(block)),
      received: (role, bytes) => options.onReceived?.(role, bytes),
    });
    this.#peer = new Peer({
      topologies: DISTRIBUTED_TOPOLOGIES,
      contact: pod.contact,
      node,
      listed,
      viewerTrouble,
      takeBucketStatus,
      natState,
      random: Math.random,
    });
    this.#children = new BlocksServer(pod.endpoint, {
      subscribed: (child, caller, subscription) => this.#event().onSubscribe(child, caller, subscription, now()),
      left: (child) => this.#event().onUnsubscribe(child),
      asked: (child, caller, request) => this.#event().onBlockRequest(child, caller, request, now()),
      locate: (block) => bucketWriter?.locate(block),
    });
    this.#conversations = new PeerSessions({
      ...pod,
      connections: traversal.connections,
      relay: () => traversal.relays[0],
      checked: (record, holder) => this.#epochs.checked(record, holder),
      noted: (record, note) => {
        this.#downloads.noteZone(record);
        this.#event().onEdgeMessage(record, note, now());
      },
      unreachable: (id) => this.#event().onEdgeUnreachable(id, now()),
    });
    pod.metrics.gauge("overloaded", () => this.#peer.laggingMs / 1000);
    pod.metrics.gauge("children", () => this.children);
    pod.metrics.gauge("budget", () => this.config.uploadBps / 8);
    pod.metrics.gauge("profiled", () => (this.config.profiledBps ?? this.config.uploadBps) / 8);
    this.#advance();
  }

  get ready(): boolean {
    return this.#peer.ready;
  }

  get config(): PeerConfig {
    return this.#peer.config;
  }

  get children(): number {
    return this.#peer.children;
  }

  get playoutClock(): PlayoutClock {
    return this.#peer.playoutClockAt(now());
  }

  /** On this process's clock. */
  deadlineOf(block: SignedBlock): number {
    return this.#peer.deadlineOf(block, now());
  }

  publish(block: SignedBlock): void {
    this.#event().publish(block, now());
  }

  drain(): Promise<void> {
    this.#event().leave(now());
    return new Promise((resolve) => (this.#onDrained = resolve));
  }

  close(): void {
    this.#alarm.stop();
    this.#session?.close("the pod is stopping");
    this.#downloads.close();
    this.#conversations.close();
    this.#traversal.close();
    this.#options.renewal.stop();
  }

  get #record(): Contact | undefined {
    return this.config.strategy?.record;
  }

  /** The peer, for reporting an event to it. Its actions follow once the ready I/O has been read. */
  #event(): Peer {
    this.#alarm.soon();
    return this.#peer;
  }

  #advance(): void {
    for (const action of this.#peer.advance(now())) this.#perform(action);
    this.#alarm.by(this.#peer.wakeAtMs);
  }

  #perform(action: PeerAction): void {
    switch (action.type) {
      case "openSession":
        return this.#openSession();
      case "closeSession":
        this.#noteSessionProblem("the registrar is silent");
        return this.#session?.close("the registrar is silent");
      case "sendToRegistrar":
        this.#noteLag(action.message);
        return this.#session?.tell(action.message);
      case "sendToEdge":
        return this.#conversations.say(action.from, action.to, action.message);
      case "subscribe":
        return this.#downloads.subscribe(action);
      case "unsubscribe":
        return this.#downloads.unsubscribe(action.feed);
      case "preconnect":
        return this.#downloads.prepare(action.peer);
      case "fetch":
        return this.#downloads.fetch(action);
      case "send": {
        const role = this.#children.send(action.child, action.held, action.header);
        if (role) this.#pod.metrics.sent.labels(role).inc(action.held.block.payload.length);
        return;
      }
      case "keepalive":
        return this.#children.beat(action.child, action.header);
      case "refuse":
        return this.#children.refuse(action.child, action.isDenied ?? false);
      case "play":
      case "lose":
        return this.#options.onPlayout?.(action);
      case "drained":
        return this.#onDrained?.();
    }
  }

  #openSession(): void {
    this.#session = this.#options.openSession({
      hear: (message) => this.#hear(message),
      closed: (reason) => {
        this.#noteSessionProblem(reason);
        this.#event().onSessionClosed(now());
      },
    });
  }

  #hear(message: RegistrarMessage): void {
    const { body } = message;
    this.#event().onRegistrarMessage(message, now());
    this.#traversal.hear(message);
    if (body?.$case === "welcome") this.#noteWelcome(body.value);
    if (body?.$case === "assignment") for (const { parent } of body.value.feeds) this.#downloads.noteZone(parent);
    if (body?.$case === "config") this.#options.onConfig?.();
    if (body?.$case === "warning") this.#pod.log.warn({ offence: body.value.reason }, "was warned by the registrar");
    if (body?.$case !== "denyList") return;
    this.#pod.endpoint.ban(body.value);
    this.#options.renewal.follow(body.value.generation);
  }

  #noteLag({ body }: PeerMessage): void {
    const lagMs = body?.$case === "heartbeat" ? (body.value.loopLagMs ?? 0) : 0;
    if (lagMs < LOGGED_LAG.leastMs || now() - this.#lagLoggedAtMs < LOGGED_LAG.intervalMs) return;
    this.#lagLoggedAtMs = now();
    this.#pod.log.warn({ lagMs }, "the process is short of CPU, so blocks may be late");
  }

  #noteWelcome(welcome: Welcome): void {
    const { epoch, publicKey } = welcome;
    this.#pod.log.info({ epoch, sourceProtocolVersion: versionIn(welcome) }, "joined the channel");
    this.#sessionProblem = undefined;
    this.#epochs.begin(epoch, publicKey);
    this.#options.onWelcome?.(welcome);
  }

  /** The peer retries often, so a failure is logged only when it differs from the last in more than its figures. */
  #noteSessionProblem(reason: string): void {
    const gist = reason.replace(/\d+/g, "");
    if (this.#sessionProblem !== gist) this.#pod.log.warn({ reason }, "no session with the registrar; retrying");
    this.#sessionProblem = gist;
  }
}
