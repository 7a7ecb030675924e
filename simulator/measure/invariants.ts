import type { Feed } from "../../proto/generated/halocast/v1/session.ts";
import { carries, wireBytes, type SignedBlock } from "../../common/model/block.ts";
import type { PeerAction } from "../../sidecar/core/peer/shared/actions.ts";
import { BURST_MS } from "../../sidecar/core/peer/upload/upload-budget.ts";
import type { RegistrarAction } from "../../sidecar/core/registrar/state/actions.ts";
import type { VirtualClock } from "../world/clock.ts";
import type { Host } from "../world/host.ts";
import { ChosenFeeds } from "./chosen-feeds.ts";

export interface InvariantResult {
  readonly name: string;
  readonly outcome: "held" | "broken" | "unchecked";
  /** The first violation, or why there was no check. */
  readonly detail?: string;
}

const RULES = { cycle: "no cycle", budget: "no budget exceeded", order: "blocks played once, in order" };

/** Rules that hold at every moment, checked from what the peers and the registrar do and not from their state. */
export class Invariants {
  readonly #clock: VirtualClock;
  readonly #broken = new Map<keyof typeof RULES, string>();
  /** The latest assignment of each member, by key. */
  readonly #feeds = new Map<string, readonly Feed[]>();
  readonly #registrars = new WeakMap<Host["contact"], object | undefined>();
  readonly #chosen: ChosenFeeds;

  constructor(clock: VirtualClock) {
    this.#clock = clock;
    this.#chosen = new ChosenFeeds(clock, (what) => this.#break("cycle", what));
  }

  verdicts(): InvariantResult[] {
    return (Object.keys(RULES) as (keyof typeof RULES)[]).map((rule) => {
      const detail = this.#broken.get(rule);
      return detail ? { name: RULES[rule], outcome: "broken", detail } : { name: RULES[rule], outcome: "held" };
    });
  }

  /** Returns the check for one host's actions. */
  watch(host: Pick<Host, "contact" | "peer" | "isFrozen">): (action: PeerAction) => void {
    const bucket = { bytes: 0, atMs: 0, bytesPerMs: 0 };
    let played: SignedBlock | undefined;
    const spend = (bytes: number): void => {
      const bytesPerMs = host.peer.config.uploadBps / 8000;
      // What was sent under a higher upload is not held against a lower one.
      if (bytesPerMs < bucket.bytesPerMs) bucket.bytes = 0;
      bucket.bytesPerMs = bytesPerMs;
      bucket.bytes = Math.max(0, bucket.bytes - (this.#clock.nowMs - bucket.atMs) * bytesPerMs);
      if (bucket.bytes > bytesPerMs * BURST_MS + 1)
        this.#break("budget", `${host.contact.id} sent more than its upload`);
      bucket.bytes += bytes;
      bucket.atMs = this.#clock.nowMs;
    };
    return (action) => {
      if (action.type === "send") spend(wireBytes(action.held.block));
      if (action.type === "sendToRegistrar" && action.message.body?.$case === "probePacket")
        spend(action.message.body.value.padding.length);
      if (action.type === "subscribe" || action.type === "unsubscribe") this.#chosen.acted(host, action);
      if (action.type !== "play") return;
      if (played && !follows(action.block, played))
        this.#break("order", `${host.contact.id} played block ${action.block.sequence} after ${played.sequence}`);
      played = action.block;
    };
  }

  /**
   * Checks a batch of one registrar's assignments for cycles. A peer's last one is void once it is welcomed, released or
   * dropped. A peer heeds only the registrar that has welcomed it last.
   */
  directed(actions: readonly [Pick<Host, "contact">, RegistrarAction][], registrar?: object): void {
    const assigned = new Set<Host["contact"]>();
    for (const [{ contact }, action] of actions) {
      const body = action.type === "tell" ? action.message.body : undefined;
      if (body?.$case === "welcome") this.#registrars.set(contact, registrar);
      if (this.#registrars.get(contact) !== registrar) continue;
      if (action.type === "drop" || body?.$case === "welcome" || body?.$case === "release")
        this.#feeds.delete(contact.key);
      if (body?.$case !== "assignment") continue;
      this.#feeds.set(contact.key, body.value.feeds);
      assigned.add(contact);
    }
    for (const { id, key } of assigned) {
      for (const { stripe } of this.#feeds.get(key) ?? []) {
        if (this.#loops(key, stripe)) this.#break("cycle", `${id} is its own ancestor for block ${stripe}`);
      }
    }
  }

  /** Forgets the assignment of a host that has ended, or all assignments if the host was the source. */
  forget(host: Pick<Host, "contact">): void {
    if (host.contact.role === "source") this.#feeds.clear();
    this.#feeds.delete(host.contact.key);
    this.#chosen.forget(host.contact.key);
  }

  #loops(start: string, sequence: number): boolean {
    let key: string | undefined = start;
    for (let steps = 0; key !== undefined && steps <= this.#feeds.size; steps++) {
      key = this.#feeds.get(key)?.find((feed) => carries(feed, sequence))?.parent?.key;
      if (key === start) return true;
    }
    return false;
  }

  #break(rule: keyof typeof RULES, what: string): void {
    if (!this.#broken.has(rule)) this.#broken.set(rule, `At ${this.#clock.nowMs / 1000} s, ${what}.`);
  }
}

/** Whether a played block comes after another. Within a log that goes by offset, since two terms may overlap. */
function follows({ epoch, sequence, offset }: SignedBlock, before: SignedBlock): boolean {
  if (epoch !== before.epoch) return epoch > before.epoch;
  if (offset === undefined || before.offset === undefined) return sequence > before.sequence;
  return offset >= before.offset + before.payload.length;
}
