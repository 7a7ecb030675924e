import { status } from "@grpc/grpc-js";
import {
  DistributionService,
  type DistributionMessage,
  type DistributionPeerMessage,
  type DistributionReport,
  type DistributionServer,
} from "../../proto/generated/halocast/v1/distribution.ts";
import type { TransferHeartbeat } from "../../proto/generated/halocast/v1/transfer.ts";
import { answerWith, Refusal } from "../../common/identity/refusal.ts";
import type { PeerRecord } from "../../common/model/peer-record.ts";
import type { Swarm } from "../../common/model/swarm.ts";
import { now } from "../../common/process/alarm.ts";
import type { DistributionMembers, MembersAction } from "../core/distribution/distribution-members.ts";
import { distributionSettingsProblem, type UsableSettings } from "../core/distribution/distribution-settings.ts";
import type { Origin } from "../core/registrar/membership/admission.ts";
import type { TransferRegistrarDriver } from "../drivers/transfer-registrar-driver.ts";
import type { Endpoint } from "./endpoint.ts";
import { ServedSessions } from "./served-sessions.ts";

/** A peer's messages are its heartbeats, and a signal or two for each link. */
const LIMITS = { messages: { burst: 400, perSecond: 50 }, backlog: 256 };
const REVIEW_MS = 1000;

/** A peer that has asked to join. */
interface Joiner {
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

/** Serves the Distribution service. */
export class GrpcDistributionServer {
  readonly #endpoint: Endpoint;
  readonly #parts: DistributionParts;
  readonly #sessions: ServedSessions<DistributionPeerMessage, DistributionMessage>;
  /** Invariant: each key is an open session. */
  readonly #joiners = new Map<number, Joiner>();
  readonly #closing = new AbortController();
  readonly #timer = setInterval(() => this.#review(), REVIEW_MS);

  constructor(endpoint: Endpoint, parts: DistributionParts) {
    this.#endpoint = endpoint;
    this.#parts = parts;
    this.#sessions = new ServedSessions(endpoint, LIMITS, {
      onMessage: (id, origin, message) => this.#hear(id, origin, message),
      onEnded: (id) => this.#onEnded(id),
    });
    const steer: DistributionServer["steer"] = ({ request }, answer) =>
      answerWith(answer, () => {
        const problem = distributionSettingsProblem(request);
        if (problem) throw new Refusal(status.INVALID_ARGUMENT, problem);
        const report = parts.steer(request as UsableSettings);
        this.#advance();
        return report;
      });
    endpoint.addService(DistributionService, { steer });
    // A peer of another version names another swarm, and is refused.
    endpoint
      .hostFor(parts.swarm, this.#closing.signal)
      .addService(DistributionService, { session: this.#sessions.accept });
    this.#advance();
  }

  close(): void {
    clearInterval(this.#timer);
    this.#closing.abort();
  }

  #hear(id: number, origin: Origin, { body }: DistributionPeerMessage): void {
    const { members } = this.#parts;
    if (body?.$case === "join" && !this.#joiners.has(id)) this.#joiners.set(id, {});
    const joiner = this.#joiners.get(id);
    if (!joiner) return this.#sessions.end(id, status.INVALID_ARGUMENT, "a session begins with a join");
    if (body?.$case === "join") members.join(id, origin, body.value, now());
    if (body?.$case === "relays") members.hearRelays(id, body.value.ids);
    if (body?.$case === "traversal") members.hearTraversal(id, body.value, now());
    if (body?.$case === "heartbeat") joiner.heartbeat = body.value;
    if (body?.$case === "heartbeat") joiner.inlet?.onMessage(body.value);
    this.#advance();
  }

  #review(): void {
    this.#sessions.checkCertificates();
    this.#parts.members.review(now());
    this.#advance();
  }

  #advance(): void {
    for (const action of this.#parts.members.advance()) this.#perform(action);
  }

  #perform(action: MembersAction): void {
    // A peer that is shut out is first told why.
    if (action.type === "deny") setImmediate(() => this.#endpoint.applyDenyList(action.denyList));
    else if (action.type === "close") this.#sessions.end(action.session, status.FAILED_PRECONDITION, action.reason);
    else if (action.type === "tell") this.#sessions.send(action.session, action.message);
    else this.#place(action.session, action.record);
  }

  #place(id: number, record: PeerRecord): void {
    const { members, registrar } = this.#parts;
    const joiner = this.#joiners.get(id);
    if (!joiner || joiner.inlet) return joiner?.inlet?.update(record);
    joiner.inlet = registrar.acceptSession(record, {
      send: (plan) => this.#sessions.send(id, { body: { $case: "plan", value: members.addressed(id, plan) } }),
      close: (reason) => this.#sessions.end(id, status.ABORTED, reason),
    });
    if (joiner.heartbeat) joiner.inlet.onMessage(joiner.heartbeat);
  }

  #onEnded(id: number): void {
    const joiner = this.#joiners.get(id);
    this.#joiners.delete(id);
    this.#parts.members.left(id);
    // The transfer's registrar may be the caller, and must not be called back before that call has returned.
    queueMicrotask(() => joiner?.inlet?.onClose());
  }
}
