import { status } from "@grpc/grpc-js";
import type { Socket } from "node:net";
import type { Input, Report } from "../../../proto/generated/halocast/v1/report.ts";
import type { PeerMessage, RegistrarMessage } from "../../../proto/generated/halocast/v1/session.ts";
import { Refusal } from "../../../common/identity/refusal.ts";
import { backoffMs } from "../../../common/base/backoff.ts";
import { now } from "../../../common/process/alarm.ts";
import { countRegistrar, type CountedAction } from "../../metrics/registrar-observer.ts";
import type { Origin } from "../../core/registrar/membership/admission.ts";
import type { RegistrarEvent } from "../../drivers/registrar-messages.ts";
import type { Session, SessionListener } from "../../drivers/ports.ts";
import type { Pod } from "../pod.ts";
import type { FromRegistrar, LaunchRegistrar, RegistrarOptions, RegistrarProcess, ToRegistrar } from "./ipc.ts";

const RESTART = { firstMs: 100, longestMs: 5000 };

/** A registrar that has run for this long is not in a crash loop. */
const STEADY_MS = 10_000;

/** A registrar that says nothing for this long, while the publisher runs, is taken for hung. A start needs more CPU. */
const HUNG_MS = { running: 15_000, starting: 60_000 };

const WATCH_MS = 1000;

/** The most connections that wait for a registrar that is starting. */
const MAX_WAITING = 2048;

const DOWN = "the registrar's process is starting";

export interface SupervisorListener {
  /** What a new process starts from. */
  options(): RegistrarOptions;
  onUp(isUp: boolean): void;
  onEvent(event: RegistrarEvent): void;
}

/** Keeps a source's registrar process running, and is the publisher's way to it. */
export class RegistrarSupervisor {
  readonly #pod: Pod;
  readonly #launch: LaunchRegistrar;
  readonly #listener: SupervisorListener;
  readonly #count: (action: CountedAction) => void;
  readonly #restarts: ReturnType<Pod["metrics"]["counter"]>;
  readonly #watching = setInterval(() => this.#watch(), WATCH_MS).unref();
  /** The peers' ends of the relayed sessions, by number. */
  readonly #sessions = new Map<number, Session<RegistrarMessage>>();
  /** The reports that are awaited, the oldest first. */
  readonly #reports: { resolve(report: Report | undefined): void; reject(error: Error): void }[] = [];
  #process: RegistrarProcess | undefined;
  /** What waits for the process to be ready. Invariant: this is present exactly while it is not. */
  #waiting: [ToRegistrar, Socket?][] | undefined = [];
  #restarting: NodeJS.Timeout | undefined;
  #nextSession = 1;
  #silentMs = 0;
  #startedAtMs = 0;
  #crashes = 0;

  constructor(pod: Pod, launch: LaunchRegistrar, listener: SupervisorListener) {
    this.#pod = pod;
    this.#launch = launch;
    this.#listener = listener;
    this.#count = countRegistrar(pod.metrics);
    this.#restarts = pod.metrics.counter("registrarRestarts");
  }

  start(): void {
    this.#startedAtMs = now();
    const process = this.#launch({
      onMessage: (message) => this.#process === process && this.#hear(message),
      onExit: (cause) => this.#process === process && this.#onExit(cause),
    });
    this.#process = process;
    process.send({ type: "start", options: this.#listener.options() });
  }

  send(message: ToRegistrar, socket?: Socket): void {
    if (!this.#waiting) return this.#process?.send(message, socket);
    if (socket && this.#waiting.length >= MAX_WAITING) socket.destroy();
    else this.#waiting.push([message, socket]);
  }

  /** Relays a session that a peer has opened with this process, and returns the listener for what the peer sends. */
  accept(end: Session<RegistrarMessage>, origin: Origin): SessionListener<PeerMessage> {
    const session = this.#nextSession++;
    this.#sessions.set(session, end);
    this.send({ type: "opened", session, origin });
    return {
      onMessage: (message) => this.#sessions.has(session) && this.send({ type: "message", session, message }),
      onClosed: (reason) => this.#sessions.delete(session) && this.send({ type: "closed", session, reason }),
    };
  }

  /** Resolves with nothing if the source is not active. */
  report(input: Input): Promise<Report | undefined> {
    if (this.#waiting) return Promise.reject(new Refusal(status.UNAVAILABLE, DOWN));
    this.send({ type: "report", input });
    return new Promise((resolve, reject) => this.#reports.push({ resolve, reject }));
  }

  close(): void {
    clearInterval(this.#watching);
    clearTimeout(this.#restarting);
    this.#process?.kill();
    this.#process = undefined;
    for (const [, socket] of this.#waiting ?? []) socket?.destroy();
  }

  #hear(message: FromRegistrar): void {
    this.#silentMs = 0;
    switch (message.type) {
      case "ready":
        return this.#onReady();
      case "event":
        return this.#listener.onEvent(message.event);
      case "message":
        return this.#sessions.get(message.session)?.send(message.message);
      case "closed": {
        const end = this.#sessions.get(message.session);
        this.#sessions.delete(message.session);
        return end?.close(message.reason, message.isTransient);
      }
      case "report":
        return this.#reports.shift()?.resolve(message.report);
      case "counted":
        return this.#count(message.action);
      case "rejected":
        return this.#pod.metrics.refusals.labels(message.reason).inc(message.count);
    }
  }

  #onReady(): void {
    const waiting = this.#waiting ?? [];
    this.#waiting = undefined;
    this.#listener.onUp(true);
    for (const [message, socket] of waiting) this.send(message, socket);
  }

  #onExit(cause: string): void {
    this.#pod.log.error({ cause }, "the registrar's process has ended; the stream goes on while another starts");
    this.#restarts.inc();
    this.#process = undefined;
    // The relayed sessions end here, so the next process must not be told of them.
    this.#waiting = this.#waiting?.filter(([message]) => !("session" in message)) ?? [];
    this.#silentMs = 0;
    this.#listener.onUp(false);
    const ends = [...this.#sessions.values()];
    this.#sessions.clear();
    for (const end of ends) end.close("the registrar's process has ended", true);
    for (const report of this.#reports.splice(0)) report.reject(new Refusal(status.UNAVAILABLE, DOWN));
    this.#crashes = now() - this.#startedAtMs >= STEADY_MS ? 0 : this.#crashes + 1;
    this.#restarting = setTimeout(() => this.start(), this.#crashes > 1 ? backoffMs(RESTART, this.#crashes) : 0);
  }

  /** Ends a process that has hung. The silence is counted in ticks, so that a pause of the whole pod is not in it. */
  #watch(): void {
    if (!this.#process || (this.#silentMs += WATCH_MS) < HUNG_MS[this.#waiting ? "starting" : "running"]) return;
    this.#pod.log.error("the registrar's process does not answer");
    this.#silentMs = 0;
    this.#process.kill();
  }
}
