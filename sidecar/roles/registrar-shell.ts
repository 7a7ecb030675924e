import type { Logger } from "pino";
import type { Counter } from "prom-client";
import type { PeerMessage, RegistrarMessage, SegmentPosition } from "../../proto/generated/halocast/v1/session.ts";
import type { Origin } from "../core/registrar/membership/admission.ts";
import type { RegistrarAction } from "../core/registrar/state/actions.ts";
import { REGISTRAR_TICK_MS, type Registrar } from "../core/registrar/registrar.ts";
import type { OpenSession, Session, SessionListener } from "../grpc/registrar-session.ts";
import { Alarm, now } from "../../common/process/alarm.ts";
import type { Pod } from "./pod.ts";

/** Runs a `Registrar` on real sessions and timers. */
export class RegistrarShell {
  readonly #registrar: Registrar;
  readonly #log: Logger;
  readonly #badLinks: Counter;
  readonly #expulsions: Counter;
  readonly #warnings: Counter;
  readonly #blacklistings: Counter;
  readonly #onListed: (position: SegmentPosition) => void;
  readonly #sessions = new Map<number, Session<RegistrarMessage>>();
  readonly #alarm = new Alarm(() => this.advance());
  #nextSession = 1;

  constructor(registrar: Registrar, { log, metrics }: Pod, onListed: (position: SegmentPosition) => void) {
    this.#registrar = registrar;
    this.#log = log;
    this.#badLinks = metrics.counter("badLinks");
    this.#expulsions = metrics.counter("demotions");
    this.#warnings = metrics.counter("warnings");
    this.#blacklistings = metrics.counter("blacklistings");
    this.#onListed = onListed;
  }

  accept(session: Session<RegistrarMessage>, origin: Origin): SessionListener<PeerMessage> {
    const number = this.#nextSession++;
    this.#sessions.set(number, session);
    this.#registrar.sessionOpened(number, origin);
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
  localSessions(origin: Origin): OpenSession {
    return (listener) => {
      const registrar = this.accept(
        { tell: (message) => listener.hear(message), close: (reason) => listener.closed(reason) },
        origin,
      );
      return { tell: (message) => registrar.hear(message), close: (reason) => registrar.closed(reason) };
    };
  }

  advance(): void {
    for (const action of this.#registrar.advance(now())) this.#perform(action);
    this.#alarm.by(now() + REGISTRAR_TICK_MS);
  }

  close(): void {
    this.#alarm.stop();
  }

  #perform(action: RegistrarAction): void {
    switch (action.type) {
      case "tell":
        return this.#sessions.get(action.session)?.tell(action.message);
      case "listed":
        return this.#onListed(action.position);
      case "laidOut": {
        const { topology, dimension, vertices, edges } = action;
        return this.#log.info({ topology, dimension, vertices, edges }, "laid out the overlay");
      }
      case "profiled": {
        const { id: peer, declaredBps, profiledBps = declaredBps, child: slowLinkTo } = action;
        return this.#log.info(
          { peer, declaredBps, profiledBps: Math.round(profiledBps), slowLinkTo },
          "measured an edge's uplink",
        );
      }
      case "badLink": {
        const { parent, child, stripe, fault } = action;
        this.#badLinks.labels(fault).inc();
        return this.#log.warn({ parent, child, stripe }, `gave up a ${fault} link`);
      }
      case "demoted": {
        const { id: peer, forMs, judge, witnesses } = action;
        this.#expulsions.labels(judge).inc();
        return this.#log.warn({ peer, seconds: forMs / 1000, judge, witnesses }, "expelled an edge from forwarding");
      }
      case "shed":
        return this.#log.warn({ peer: action.id }, "moved the children of an edge that is short of CPU");
      case "excused":
        return this.#log.info({ peer: action.id }, "took back an expulsion, because the edge was short of CPU");
      case "warned": {
        const { id: peer, offence, witnesses } = action;
        this.#warnings.labels(offence).inc();
        return this.#log.warn({ peer, offence, witnesses }, "warned an edge");
      }
      case "blacklisted": {
        const { id: peer, offence, witnesses, forMs } = action;
        this.#blacklistings.labels(offence).inc();
        return this.#log.error({ peer, offence, witnesses, seconds: forMs / 1000 }, "blacklisted an edge");
      }
      case "drop": {
        const session = this.#sessions.get(action.session);
        this.#log.warn({ peer: action.id, reason: action.reason }, "closed a peer's session");
        this.#sessions.delete(action.session);
        return session?.close(action.reason);
      }
    }
  }
}
