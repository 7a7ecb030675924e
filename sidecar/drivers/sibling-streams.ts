import type { SourceMessage } from "../../proto/generated/halocast/v1/standby.ts";
import { backoffMs } from "../../common/base/backoff.ts";
import type { Siblings } from "../core/source/siblings.ts";
import type { Cancel } from "./ports.ts";
import type { SourcePorts } from "./source-ports.ts";

const RETRY = { firstMs: 50, longestMs: 1000 };

/** A stream that has been silent for this long is opened again. After a partition, TCP may take longer to resume it. */
const REOPEN_MS = 2500;

interface Incoming {
  cancel: Cancel | undefined;
  /** When to open the stream, or to open it again for its silence. */
  dueAtMs: number;
  failures: number;
}

type Ports = Pick<SourcePorts, "clock" | "alarm" | "follow">;

/** The streams between a source and its siblings: one from each that it knows of, and one to each that has called. */
export class SiblingStreams {
  readonly #ports: Ports;
  readonly #siblings: Siblings;
  readonly #onMessage: (address: string, message: SourceMessage) => void;
  readonly #incoming = new Map<string, Incoming>();
  readonly #outgoing = new Set<(message: SourceMessage) => void>();

  constructor(ports: Ports, siblings: Siblings, onMessage: (address: string, message: SourceMessage) => void) {
    this.#ports = ports;
    this.#siblings = siblings;
    this.#onMessage = onMessage;
  }

  get hasFollowers(): boolean {
    return this.#outgoing.size > 0;
  }

  /** Takes a sibling's call, and follows that sibling in turn. Returns what to call when the call has ended. */
  accept(address: string, send: (message: SourceMessage) => void): Cancel {
    const incoming = this.#incoming.get(address);
    if (incoming && !incoming.cancel) incoming.dueAtMs = -Infinity;
    this.#siblings.add(address, this.#ports.clock.now());
    this.#outgoing.add(send);
    this.#ports.alarm.soon();
    return () => void this.#outgoing.delete(send);
  }

  broadcast(body: SourceMessage["body"]): void {
    for (const send of this.#outgoing) send({ body });
  }

  /** Discounts a pause of this process from every silence. */
  excuse(pauseMs: number): void {
    for (const incoming of this.#incoming.values()) if (incoming.cancel) incoming.dueAtMs += pauseMs;
  }

  /** Opens and closes the incoming streams that are due. */
  advance(nowMs: number): void {
    const { addresses } = this.#siblings;
    for (const [address, { cancel }] of this.#incoming) {
      if (addresses.includes(address)) continue;
      cancel?.();
      this.#incoming.delete(address);
    }
    for (const address of addresses) {
      const incoming = this.#incoming.get(address) ?? { cancel: undefined, dueAtMs: -Infinity, failures: 0 };
      this.#incoming.set(address, incoming);
      if (nowMs >= incoming.dueAtMs) this.#open(address, incoming, nowMs);
    }
  }

  close(): void {
    for (const { cancel } of this.#incoming.values()) cancel?.();
    this.#incoming.clear();
  }

  #open(address: string, incoming: Incoming, nowMs: number): void {
    const { clock, alarm } = this.#ports;
    incoming.cancel?.();
    incoming.dueAtMs = nowMs + REOPEN_MS;
    incoming.cancel = this.#ports.follow(address, {
      onMessage: (message) => {
        Object.assign(incoming, { dueAtMs: clock.now() + REOPEN_MS, failures: 0 });
        this.#onMessage(address, message);
      },
      onEnd: (isGone) => {
        Object.assign(incoming, { cancel: undefined, dueAtMs: clock.now() + backoffMs(RETRY, incoming.failures++) });
        this.#siblings.ended(address, isGone);
        alarm.soon();
      },
    });
  }
}
