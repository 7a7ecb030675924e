import { status, type ServerDuplexStream } from "@grpc/grpc-js";
import {
  DistributionService,
  type DistributionMessage,
  type DistributionPeerMessage,
  type DistributionReport,
  type DistributionServer,
} from "../../proto/generated/halocast/v1/distribution.ts";
import type { TransferHeartbeat } from "../../proto/generated/halocast/v1/transfer.ts";
import { TokenBucket } from "../../common/base/token-bucket.ts";
import { answerWith, Refusal } from "../../common/identity/refusal.ts";
import type { Credential } from "../../common/model/credential.ts";
import type { PeerRecord } from "../../common/model/peer-record.ts";
import type { Swarm } from "../../common/model/swarm.ts";
import { now } from "../../common/process/alarm.ts";
import type { DistributionMembers, MembersAction } from "../core/distribution/distribution-members.ts";
import { distributionSettingsProblem, type UsableSettings } from "../core/distribution/distribution-settings.ts";
import type { TransferRegistrarDriver } from "../drivers/transfer-registrar-driver.ts";
import { callerHostOf, callerOf } from "./authoriser.ts";
import type { Endpoint } from "./endpoint.ts";

/** The rate limit on a peer's messages: its heartbeats, and a signal or two for each link. */
const MESSAGES = { burst: 400, perSecond: 50 };
/** The most messages that may wait for a peer. One that lets more pile up is not reading. */
const MAX_BACKLOG_MESSAGES = 256;
const REVIEW_MS = 1000;

interface Session {
  readonly call: ServerDuplexStream<DistributionPeerMessage, DistributionMessage>;
  readonly credential: Credential;
  /** Present once the peer has been placed. Until then, its latest heartbeat is kept. */
  inlet?: ReturnType<TransferRegistrarDriver["acceptSession"]>;
  heartbeat?: TransferHeartbeat;
}

export interface DistributionParts {
  readonly swarm: Swarm;
  readonly members: DistributionMembers;
  readonly registrar: TransferRegistrarDriver;
  /** Applies the operator's settings, and returns the report. */
  steer(settings: UsableSettings): DistributionReport;
}

/** Serves the Distribution service. A session lasts only while its peer's certificate is valid. */
export class GrpcDistributionServer {
  readonly #endpoint: Endpoint;
  readonly #parts: DistributionParts;
  readonly #sessions = new Map<number, Session>();
  readonly #closing = new AbortController();
  readonly #timer = setInterval(() => this.#review(), REVIEW_MS);
  #nextSession = 1;

  constructor(endpoint: Endpoint, parts: DistributionParts) {
    this.#endpoint = endpoint;
    this.#parts = parts;
    const steer: DistributionServer["steer"] = ({ request }, answer) =>
      answerWith(answer, () => {
        const problem = distributionSettingsProblem(request);
        if (problem) throw new Refusal(status.INVALID_ARGUMENT, problem);
        const report = parts.steer(request as UsableSettings);
        this.#advance();
        return report;
      });
    const session: DistributionServer["session"] = (call) => this.#accept(call);
    endpoint.addService(DistributionService, { steer });
    // A peer of another version names another swarm, and is refused.
    endpoint.hostFor(parts.swarm, this.#closing.signal).addService(DistributionService, { session });
    this.#advance();
  }

  close(): void {
    clearInterval(this.#timer);
    this.#closing.abort();
  }

  #accept(call: Session["call"]): void {
    const { members } = this.#parts;
    const [id, credential, messages] = [this.#nextSession++, callerOf(call), new TokenBucket()];
    const origin = { credential, host: callerHostOf(call) };
    const session: Session = { call, credential };
    let hasAsked = false;
    this.#sessions.set(id, session);
    call.on("data", ({ body }: DistributionPeerMessage) => {
      if (!messages.take(MESSAGES, now())) this.#end(id, status.RESOURCE_EXHAUSTED, "the peer says too much");
      hasAsked ||= body?.$case === "join";
      if (!hasAsked) this.#end(id, status.INVALID_ARGUMENT, "a session begins with a join");
      if (!this.#sessions.has(id)) return;
      if (body?.$case === "join") members.join(id, origin, body.value, now());
      if (body?.$case === "relays") members.hearRelays(id, body.value.ids);
      if (body?.$case === "traversal") members.hearTraversal(id, body.value, now());
      if (body?.$case === "heartbeat") session.heartbeat = body.value;
      if (body?.$case === "heartbeat") session.inlet?.onMessage(body.value);
      this.#advance();
    });
    for (const event of ["end", "cancelled"]) call.on(event, () => this.#end(id, status.ABORTED, "it has ended"));
  }

  #review(): void {
    for (const [id, { credential }] of this.#sessions) {
      const refusal = this.#endpoint.authoriser.refusalOf(credential);
      if (refusal) this.#end(id, refusal.code, refusal.details);
    }
    this.#parts.members.review(now());
    this.#advance();
  }

  #advance(): void {
    for (const action of this.#parts.members.advance()) this.#perform(action);
  }

  #perform(action: MembersAction): void {
    // A peer that is shut out is first told why.
    if (action.type === "deny") setImmediate(() => this.#endpoint.applyDenyList(action.denyList));
    else if (action.type === "close") this.#end(action.session, status.FAILED_PRECONDITION, action.reason);
    else if (action.type === "tell") this.#tell(action.session, action.message);
    else this.#place(action.session, action.record);
  }

  #place(id: number, record: PeerRecord): void {
    const { members, registrar } = this.#parts;
    const session = this.#sessions.get(id);
    if (!session || session.inlet) return session?.inlet?.update(record);
    session.inlet = registrar.acceptSession(record, {
      send: (plan) => this.#tell(id, { body: { $case: "plan", value: members.addressed(id, plan) } }),
      close: (reason) => this.#end(id, status.ABORTED, reason),
    });
    if (session.heartbeat) session.inlet.onMessage(session.heartbeat);
  }

  #tell(id: number, message: DistributionMessage): void {
    const call = this.#sessions.get(id)?.call;
    if (call && call.writableLength > MAX_BACKLOG_MESSAGES) this.#end(id, status.ABORTED, "the peer does not read");
    else call?.write(message);
  }

  #end(id: number, code: status, details: string): void {
    const session = this.#sessions.get(id);
    if (!session) return;
    this.#sessions.delete(id);
    this.#parts.members.left(id);
    // The transfer's registrar may be the caller, and must not be called back before that call has returned.
    queueMicrotask(() => session.inlet?.onClose());
    this.#endpoint.endCall(session.call, { code, details });
  }
}
