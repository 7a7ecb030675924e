import { status, type ServerDuplexStream } from "@grpc/grpc-js";
import {
  PoolService,
  type PoolHeartbeat,
  type PoolMessage,
  type PoolServer,
} from "../../proto/generated/halocast/v1/pool.ts";
import { TokenBucket } from "../../common/base/token-bucket.ts";
import { answerWith, Refusal } from "../../common/identity/refusal.ts";
import type { Credential } from "../../common/model/credential.ts";
import { Alarm, now } from "../../common/process/alarm.ts";
import { POOL_TICK_MS, type PoolAction, type PoolRegistrar } from "../core/pool/pool-registrar.ts";
import { poolSettingsProblem } from "../core/pool/pool-settings.ts";
import { callerHostOf, callerOf } from "./authoriser.ts";
import type { Endpoint } from "./endpoint.ts";
import { serveRoster } from "./roster-server.ts";

/** The rate limit on an edge's heartbeats. An honest edge sends at most one a second. */
const HEARTBEATS = { burst: 30, perSecond: 2 };
/** The most messages that may wait for an edge. Each replaces the last, so one that lets more pile up is not reading. */
const MAX_BACKLOG_MESSAGES = 64;

type SessionCall = ServerDuplexStream<PoolHeartbeat, PoolMessage>;

/** Runs a `PoolRegistrar` behind the Pool service. A session lasts only while its edge's certificate is valid. */
export class GrpcPoolServer {
  readonly #endpoint: Endpoint;
  readonly #registrar: PoolRegistrar;
  readonly #alarm = new Alarm(() => this.#advance());
  readonly #sessions = new Map<number, { call: SessionCall; credential: Credential }>();
  #nextSession = 1;
  #checkedAtMs = 0;

  constructor(endpoint: Endpoint, registrar: PoolRegistrar) {
    this.#endpoint = endpoint;
    this.#registrar = registrar;
    const service: PoolServer = {
      session: (call) => this.#accept(call),
      steer: ({ request }, answer) =>
        answerWith(answer, () => {
          const problem = poolSettingsProblem(request);
          if (problem) throw new Refusal(status.INVALID_ARGUMENT, problem);
          registrar.configure(request, now());
          this.#alarm.soon();
          return registrar.report(now());
        }),
    };
    endpoint.addService(PoolService, service);
    serveRoster(endpoint, (cursor) => registrar.roster.changes(cursor, now()));
    this.#alarm.soon();
  }

  /** Notes an edge's new certificate, so that its session outlasts the one that it began with. */
  renewed(credential: Credential): void {
    const open = this.#sessions.get(this.#registrar.sessionOf(credential) ?? 0);
    if (open?.credential.invitation === credential.invitation) open.credential = credential;
  }

  close(): void {
    this.#alarm.stop();
  }

  #accept(call: SessionCall): void {
    const [session, credential, heartbeats] = [this.#nextSession++, callerOf(call), new TokenBucket()];
    const origin = { credential, host: callerHostOf(call) };
    this.#sessions.set(session, { call, credential });
    call.on("data", (heartbeat: PoolHeartbeat) => {
      if (!heartbeats.take(HEARTBEATS, now())) this.#end(session, status.RESOURCE_EXHAUSTED, "the edge says too much");
      if (this.#sessions.has(session)) this.#registrar.hear(session, origin, heartbeat, now());
      this.#alarm.soon();
    });
    for (const event of ["end", "cancelled"]) call.on(event, () => this.#end(session, status.ABORTED, "it has ended"));
  }

  #advance(): void {
    for (const action of this.#registrar.advance(now())) this.#perform(action);
    if (now() - this.#checkedAtMs >= POOL_TICK_MS) this.#checkCertificates();
    this.#alarm.by(now() + POOL_TICK_MS);
  }

  #perform(action: PoolAction): void {
    // An edge that is shut out is first told why.
    if (action.type === "deny") return void setImmediate(() => this.#endpoint.applyDenyList(action.denyList));
    const { session } = action;
    if (action.type === "close")
      return this.#end(session, action.isRefusal ? status.FAILED_PRECONDITION : status.ABORTED, action.reason);
    const call = this.#sessions.get(session)?.call;
    if (call && call.writableLength > MAX_BACKLOG_MESSAGES)
      this.#end(session, status.ABORTED, "the edge does not read");
    else call?.write(action.message);
  }

  #checkCertificates(): void {
    this.#checkedAtMs = now();
    for (const [session, { credential }] of this.#sessions) {
      const refusal = this.#endpoint.authoriser.refusalOf(credential);
      if (refusal) this.#end(session, refusal.code, refusal.details);
    }
  }

  #end(session: number, code: status, details: string): void {
    const call = this.#sessions.get(session)?.call;
    if (!call) return;
    this.#sessions.delete(session);
    this.#registrar.sessionClosed(session);
    this.#endpoint.endCall(call, { code, details });
  }
}
