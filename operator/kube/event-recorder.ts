import type { V1ObjectMeta } from "@kubernetes/client-node";
import type { Logger } from "pino";
import { KIND } from "../api/schema.ts";
import { messageOf } from "../../common/base/message-of.ts";
import { SCALING_REASONS, type ChannelEvent } from "../api/events.ts";
import { timestamp } from "../../common/base/wording.ts";
import type { Api } from "./client/api.ts";
import { apiVersionOf } from "./client/resources.ts";

const WINDOW_MS = 600_000;
/** For each reason in a window. Scaling paces itself, and its limit is there only for a very short period. */
const MAX_EVENTS = { scaling: 120, other: 6 };
const MAX_MESSAGE_LENGTH = 1024;

/** Tells of one channel in the log and in Events. What repeats itself, or will not stop, is left out. */
export class EventRecorder {
  readonly log: Logger;
  readonly #api: Api;
  readonly #channel: V1ObjectMeta;
  readonly #onAnnounced: (event: ChannelEvent) => void;
  #recent: (ChannelEvent & { atMs: number })[] = [];

  constructor(api: Api, channel: V1ObjectMeta, log: Logger, onAnnounced: (event: ChannelEvent) => void) {
    this.#api = api;
    this.#channel = channel;
    this.#onAnnounced = onAnnounced;
    this.log = log.child({ channel: `${channel.namespace}/${channel.name}` });
  }

  /** An Event that cannot be written is dropped: nothing waits for one. */
  record(event: ChannelEvent): void {
    this.#onAnnounced(event);
    if (!this.#admit(event)) return;
    const { type, reason, message } = event;
    const { name, namespace, uid } = this.#channel;
    const time = timestamp(Date.now());
    const object = {
      kind: "Event" as const,
      metadata: { namespace, generateName: `${name}.` },
      involvedObject: { apiVersion: apiVersionOf(KIND), kind: KIND, name, namespace, uid },
      type,
      reason,
      message: message.slice(0, MAX_MESSAGE_LENGTH),
      source: { component: "halocast" },
      firstTimestamp: time,
      lastTimestamp: time,
      count: 1,
    };
    this.log[type === "Warning" ? "warn" : "info"]({ reason }, message);
    this.#api.create(object).catch((error: unknown) => this.log.warn(messageOf(error)));
  }

  #admit(event: ChannelEvent): boolean {
    const atMs = performance.now();
    this.#recent = this.#recent.filter((one) => atMs - one.atMs < WINDOW_MS);
    const alike = this.#recent.filter(({ reason }) => reason === event.reason);
    const isAdmitted = (Object.values(SCALING_REASONS) as string[]).includes(event.reason)
      ? alike.length < MAX_EVENTS.scaling
      : alike.length < MAX_EVENTS.other && !alike.some(({ message }) => message === event.message);
    if (isAdmitted) this.#recent.push({ ...event, atMs });
    return isAdmitted;
  }
}
