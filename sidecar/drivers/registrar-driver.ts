import type { Settings } from "../../proto/generated/halocast/v1/report.ts";
import type { PeerMessage, RegistrarMessage } from "../../proto/generated/halocast/v1/session.ts";
import type { RegistrarAction } from "../core/registrar/state/actions.ts";
import type { Origin } from "../core/registrar/membership/admission.ts";
import { REGISTRAR_TICK_MS, type Registrar } from "../core/registrar/registrar.ts";
import type { AlarmPort, Clock, OpenSession, Session, SessionListener } from "./ports.ts";

export interface RegistrarPorts {
  readonly clock: Pick<Clock, "now">;
  readonly alarm: Omit<AlarmPort, "stop">;
  /** Is shown each action before it is carried out. `origin` is that of the open session that the action is for. */
  readonly observe: (action: RegistrarAction, origin: Origin | undefined) => void;
}

/** Runs a `Registrar`, in a pod and in the simulator alike: it numbers the sessions, and passes messages both ways. */
export class RegistrarDriver {
  readonly #registrar: Registrar;
  readonly #ports: RegistrarPorts;
  /** By session number. Invariant: the registrar is told nothing of a session that is not here. */
  readonly #sessions = new Map<number, { session: Session<RegistrarMessage>; origin: Origin }>();
  #nextSession = 1;

  constructor(registrar: Registrar, ports: RegistrarPorts) {
    this.#registrar = registrar;
    this.#ports = ports;
  }

  /** Takes a session that a peer has opened, and returns the listener for what the peer sends. */
  accept(session: Session<RegistrarMessage>, origin: Origin): SessionListener<PeerMessage> {
    const { clock, alarm } = this.#ports;
    const number = this.#nextSession++;
    this.#sessions.set(number, { session, origin });
    this.#registrar.sessionOpened(number, origin);
    return {
      onMessage: (message) => {
        if (this.#sessions.has(number)) this.#registrar.hear(number, message, clock.now());
        alarm.soon();
      },
      onClosed: () => {
        if (this.#sessions.delete(number)) this.#registrar.sessionClosed(number);
        alarm.soon();
      },
    };
  }

  /** Opens sessions for the source's own peer, which needs no socket. */
  localSessions(origin: Origin): OpenSession {
    const sessionTo = <Message>(listener: SessionListener<Message>): Session<Message> => ({
      send: (message) => listener.onMessage(message),
      close: (reason) => listener.onClosed(reason),
    });
    return (listener) => sessionTo(this.accept(sessionTo(listener), origin));
  }

  /** Applies the operator's settings, and acts on them at once. */
  configure(settings: Settings): void {
    this.#registrar.configure(settings, this.#ports.clock.now());
    this.advance();
  }

  /** Carries out all that the registrar has to do now. The alarm calls this. */
  advance(): void {
    const { clock, alarm, observe } = this.#ports;
    for (const action of this.#registrar.advance(clock.now())) {
      const open = "session" in action ? this.#sessions.get(action.session) : undefined;
      observe(action, open?.origin);
      if (action.type === "tell") open?.session.send(action.message);
      if (action.type === "drop") this.#close(action.session, action.reason);
    }
    alarm.by(clock.now() + REGISTRAR_TICK_MS);
  }

  /** Ends every session without telling the registrar, as the end of its process does. */
  closeSessions(reason: string): void {
    for (const number of this.#sessions.keys()) this.#close(number, reason);
  }

  #close(number: number, reason: string): void {
    const open = this.#sessions.get(number);
    this.#sessions.delete(number);
    open?.session.close(reason);
  }
}
