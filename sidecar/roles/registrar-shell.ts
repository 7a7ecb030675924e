import type { Logger } from "pino";
import type { PeerMessage, RegistrarMessage, SegmentPosition } from "../../proto/generated/halocast/v1/session.ts";
import { REGISTRAR_TICK_MS, type Registrar, type RegistrarAction } from "../overlay/registrar/registrar.ts";
import type { OpenSession, Session, SessionListener } from "../transport/session.ts";
import { Alarm, now } from "./alarm.ts";

/** Runs a `Registrar` on real sessions and timers. */
export class RegistrarShell {
  readonly #registrar: Registrar;
  readonly #log: Logger;
  readonly #onListed: (position: SegmentPosition) => void;
  readonly #sessions = new Map<number, Session<RegistrarMessage>>();
  readonly #alarm = new Alarm(() => this.advance());
  #nextSession = 1;

  constructor(registrar: Registrar, log: Logger, onListed: (position: SegmentPosition) => void) {
    this.#registrar = registrar;
    this.#log = log;
    this.#onListed = onListed;
  }

  accept(session: Session<RegistrarMessage>): SessionListener<PeerMessage> {
    const number = this.#nextSession++;
    this.#sessions.set(number, session);
    return {
      hear: (message) => {
        this.#registrar.hear(number, message, now());
        this.#alarm.soon();
      },
      closed: () => {
        this.#sessions.delete(number);
        this.#registrar.sessionClosed(number);
        this.#alarm.soon();
      },
    };
  }

  /** The source's own session, which needs no socket. */
  readonly openLocalSession: OpenSession = (listener) => {
    const registrar = this.accept({
      tell: (message) => listener.hear(message),
      close: (reason) => listener.closed(reason),
    });
    return { tell: (message) => registrar.hear(message), close: (reason) => registrar.closed(reason) };
  };

  advance(): void {
    for (const action of this.#registrar.advance(now())) this.#perform(action);
    this.#alarm.by(now() + REGISTRAR_TICK_MS);
  }

  close(): void {
    this.#alarm.stop();
  }

  #perform(action: RegistrarAction): void {
    if (action.type === "listed") return this.#onListed(action.position);
    if (action.type === "profiled") {
      const { id: peer, declaredBps, profiledBps = declaredBps } = action;
      return this.#log.info({ peer, declaredBps, profiledBps: Math.round(profiledBps) }, "measured an edge's uplink");
    }
    const session = this.#sessions.get(action.session);
    if (action.type === "tell") return session?.tell(action.message);
    this.#log.warn({ peer: action.id, reason: action.reason }, "closed a peer's session");
    this.#sessions.delete(action.session);
    session?.close(action.reason);
  }
}
