import { status } from "@grpc/grpc-js";
import {
  PoolService,
  type PoolHeartbeat,
  type PoolMessage,
  type PoolServer,
} from "../../proto/generated/halocast/v1/pool.ts";
import { answerWith, Refusal } from "../../common/identity/refusal.ts";
import { Alarm, now } from "../../common/process/alarm.ts";
import { POOL_TICK_MS, type PoolAction, type PoolRegistrar } from "../core/pool/pool-registrar.ts";
import { poolSettingsProblem } from "../core/pool/pool-settings.ts";
import type { Endpoint } from "./endpoint.ts";
import { serveRoster } from "./roster-server.ts";
import { ServedSessions } from "./served-sessions.ts";

/** An honest edge sends at most one heartbeat a second. Each message to an edge replaces the last, so few need wait. */
const LIMITS = { messages: { burst: 30, perSecond: 2 }, backlog: 64 };

/** Runs a `PoolRegistrar` behind the Pool service. */
export class GrpcPoolServer {
  readonly #endpoint: Endpoint;
  readonly #registrar: PoolRegistrar;
  readonly #alarm = new Alarm(() => this.#advance());
  readonly #sessions: ServedSessions<PoolHeartbeat, PoolMessage>;
  #checkedAtMs = 0;

  constructor(endpoint: Endpoint, registrar: PoolRegistrar) {
    this.#endpoint = endpoint;
    this.#registrar = registrar;
    this.#sessions = new ServedSessions(endpoint, LIMITS, {
      onMessage: (session, origin, heartbeat) => {
        registrar.hear(session, origin, heartbeat, now());
        this.#alarm.soon();
      },
      onEnded: (session) => registrar.sessionClosed(session),
    });
    const service: PoolServer = {
      session: this.#sessions.accept,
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

  close(): void {
    this.#alarm.stop();
  }

  #advance(): void {
    for (const action of this.#registrar.advance(now())) this.#perform(action);
    if (now() - this.#checkedAtMs >= POOL_TICK_MS) {
      this.#checkedAtMs = now();
      this.#sessions.checkCertificates();
    }
    this.#alarm.by(now() + POOL_TICK_MS);
  }

  #perform(action: PoolAction): void {
    // An edge that is shut out is first told why.
    if (action.type === "deny") setImmediate(() => this.#endpoint.applyDenyList(action.denyList));
    else if (action.type === "tell") this.#sessions.send(action.session, action.message);
    else
      this.#sessions.end(action.session, action.isRefusal ? status.FAILED_PRECONDITION : status.ABORTED, action.reason);
  }
}
