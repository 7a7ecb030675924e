import type { V1ObjectMeta } from "@kubernetes/client-node";
import type { Logger } from "pino";
import { KIND } from "../api/schema.ts";
import { messageOf } from "../../common/base/message-of.ts";
import { SCALING_REASONS, type Notice } from "../api/events.ts";
import { timestamp } from "../../common/base/wording.ts";
import type { Api } from "./client/api.ts";
import { apiVersionOf } from "./client/resources.ts";

const WINDOW_MS = 600_000;
/** For each reason in a window. Scaling paces itself, and its limit is there only for a very short period. */
const MAX_EVENTS = { scaling: 120, other: 6 };
const MAX_MESSAGE_LENGTH = 1024;

/** Tells of one channel in the log and in Events. What repeats itself, or will not stop, is left out. */
export class Announcer {
  readonly log: Logger;
  readonly #api: Api;
  readonly #channel: V1ObjectMeta;
  readonly #onAnnounced: (notice: Notice) => void;
  #recent: (Notice & { atMs: number })[] = [];

  constructor(api: Api, channel: V1ObjectMeta, log: Logger, onAnnounced: (notice: Notice) => void) {
    this.#api = api;
    this.#channel = channel;
    this.#onAnnounced = onAnnounced;
    this.log = log.child({ channel: `${channel.namespace}/${channel.name}` });
  }

  /** An Event that cannot be written is dropped: nothing waits for one. */
  announce(notice: Notice): void {
    this.#onAnnounced(notice);
    if (!this.#admit(notice)) return;
    const { type, reason, message } = notice;
    const { name, namespace, uid } = this.#channel;
    const time = timestamp(Date.now());
    const event = {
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
    this.#api.create(event).catch((error: unknown) => this.log.warn(messageOf(error)));
  }

  #admit(notice: Notice): boolean {
    const atMs = performance.now();
    this.#recent = this.#recent.filter((one) => atMs - one.atMs < WINDOW_MS);
    const alike = this.#recent.filter(({ reason }) => reason === notice.reason);
    const isAdmitted = (Object.values(SCALING_REASONS) as string[]).includes(notice.reason)
      ? alike.length < MAX_EVENTS.scaling
      : alike.length < MAX_EVENTS.other && !alike.some(({ message }) => message === notice.message);
    if (isAdmitted) this.#recent.push({ ...notice, atMs });
    return isAdmitted;
  }
}
