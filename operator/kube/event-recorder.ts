import type { V1ObjectReference } from "@kubernetes/client-node";
import type { Logger } from "pino";
import { messageOf } from "../../common/base/message-of.ts";
import { timestamp } from "../../common/base/wording.ts";
import type { Api } from "./client/api.ts";

const WINDOW_MS = 600_000;
/** The most Events of one reason in a window. */
const MAX_EVENTS = { routine: 120, other: 6 };
const MAX_MESSAGE_LENGTH = 1024;

export interface EventFields {
  readonly type: "Normal" | "Warning";
  readonly reason: string;
  readonly message: string;
}

/** Writes the Events of one object, and logs them. It leaves out an Event that repeats, or whose reason will not stop. */
export class EventRecorder {
  /** The Events that it was given, by reason, with those that it left out. */
  readonly counts = new Map<string, number>();
  readonly #api: Api;
  readonly #involvedObject: V1ObjectReference;
  readonly #log: Logger;
  readonly #routineReasons: readonly string[];
  #recent: (EventFields & { atMs: number })[] = [];

  /** The Events of `routineReasons` pace themselves, so they may repeat and have a higher limit. */
  constructor(api: Api, involvedObject: V1ObjectReference, log: Logger, routineReasons: readonly string[]) {
    this.#api = api;
    this.#involvedObject = involvedObject;
    this.#log = log;
    this.#routineReasons = routineReasons;
  }

  /** Writes an Event in the background. One that cannot be written is dropped, because nothing waits for it. */
  record(fields: EventFields): void {
    const { type, reason, message } = fields;
    this.counts.set(reason, (this.counts.get(reason) ?? 0) + 1);
    if (!this.#admit(fields)) return;
    const involvedObject = this.#involvedObject;
    const time = timestamp(Date.now());
    const event = {
      kind: "Event" as const,
      metadata: { namespace: involvedObject.namespace, generateName: `${involvedObject.name}.` },
      involvedObject,
      type,
      reason,
      message: message.slice(0, MAX_MESSAGE_LENGTH),
      source: { component: "halocast" },
      firstTimestamp: time,
      lastTimestamp: time,
      count: 1,
    };
    this.#log[type === "Warning" ? "warn" : "info"]({ reason }, message);
    this.#api.create(event).catch((error: unknown) => this.#log.warn(messageOf(error)));
  }

  #admit(event: EventFields): boolean {
    const atMs = performance.now();
    this.#recent = this.#recent.filter((one) => atMs - one.atMs < WINDOW_MS);
    const alike = this.#recent.filter(({ reason }) => reason === event.reason);
    const isAdmitted = this.#routineReasons.includes(event.reason)
      ? alike.length < MAX_EVENTS.routine
      : alike.length < MAX_EVENTS.other && !alike.some(({ message }) => message === event.message);
    if (isAdmitted) this.#recent.push({ ...event, atMs });
    return isAdmitted;
  }
}
