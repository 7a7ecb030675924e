import type { Subscription } from "../../../../proto/generated/halocast/v1/block.ts";
import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import type { Grant, Grants } from "../../../../proto/generated/halocast/v1/session.ts";
import type { Caller } from "../../../../common/model/credential.ts";
import type { Uplink } from "./uplink.ts";
import type { PeerContext } from "../shared/context.ts";

/** A child may hear of its parent before the parent hears of it. */
const WAIT_MS = 2000;
const MAX_WAITING = 4096;
/** A grant outlasts its withdrawal by the latency and this, for a child that is handing over or rejoining. */
const GRACE_MS = 2000;

/** An edge that organises itself grants its own children. */
export type Grantor = "registrar" | "self";

interface Right {
  readonly grantors: Set<Grantor>;
  /** The share of the stream that it is for. */
  readonly streams: number;
  readonly holder: Holder;
  readonly key: string;
  /** The subscriptions under it, the older first. */
  children: readonly number[];
}

interface Holder {
  contact: Contact;
  rights: number;
}

/** Lets through to the uplink only what has been granted. Times are on the peer's own clock. */
export class SubscriptionAcl {
  readonly #peer: Pick<PeerContext, "config" | "emit">;
  readonly #uplink: Uplink;
  readonly #rights = new Map<string, Right>();
  /** By id. */
  readonly #holders = new Map<string, Holder>();
  readonly #byChild = new Map<number, Right>();
  /** Each with when it ends, the earliest first. */
  readonly #lapsing = new Map<Right, number>();
  readonly #waiting = new Map<number, { caller: Caller; subscription: Subscription; untilMs: number }>();
  #dueAtMs = Infinity;
  #assignedStreams = 0;

  constructor(peer: Pick<PeerContext, "config" | "emit">, uplink: Uplink) {
    this.#peer = peer;
    this.#uplink = uplink;
  }

  /** The copies of the stream that the registrar has granted. */
  get assignedStreams(): number {
    return this.#assignedStreams;
  }

  contactOf(id: string): Contact | undefined {
    return this.#holders.get(id)?.contact;
  }

  mayFetch({ id, key }: Caller): boolean {
    return this.contactOf(id)?.key === key;
  }

  change({ given, withdrawn }: Grants, by: Grantor, nowMs: number): void {
    for (const grant of withdrawn)
      this.#withdraw(grant.child && this.#rights.get(keyOf(grant.child, grant)), by, nowMs);
    for (const grant of given) if (grant.child) this.#give(grant.child, grant, by);
    for (const [child, { caller, subscription }] of this.#waiting)
      if (this.#admit(child, caller, subscription, nowMs)) this.#waiting.delete(child);
  }

  /** Withdraws a strategy's grant. A handover ends the feed at that block, unless the registrar grants the feed too. */
  withdrawOwn(grant: Grant, handover: number | undefined, nowMs: number): void {
    const { child, stripes, stripe } = grant;
    const keys = child ? [true, false].map((urgent) => keyOf(child, { ...grant, urgent })) : [];
    if (handover !== undefined && !keys.some((key) => this.#rights.get(key)?.grantors.has("registrar")))
      this.#uplink.retire({ subscriber: child?.id ?? "", stripes, stripe, handover }, nowMs);
    this.change({ given: [], withdrawn: [grant] }, "self", nowMs);
  }

  /** Withdraws all of the registrar's grants. A new session gives again those that still hold. */
  withdrawAssigned(nowMs: number): void {
    for (const right of this.#rights.values()) this.#withdraw(right, "registrar", nowMs);
  }

  subscribe(child: number, caller: Caller, subscription: Subscription, nowMs: number): void {
    if (this.#admit(child, caller, subscription, nowMs)) return;
    if (this.#waiting.size >= MAX_WAITING) return this.#deny(child);
    this.#waiting.set(child, { caller, subscription, untilMs: nowMs + WAIT_MS });
    this.#dueAtMs = Math.min(this.#dueAtMs, nowMs + WAIT_MS);
  }

  unsubscribe(child: number): void {
    const right = this.#byChild.get(child);
    if (right) right.children = right.children.filter((other) => other !== child);
    this.#byChild.delete(child);
    this.#waiting.delete(child);
    this.#uplink.unsubscribe(child);
  }

  /** Ends the waits and the grants that are over, and returns when to call again. */
  advance(nowMs: number): number {
    if (nowMs < this.#dueAtMs) return this.#dueAtMs;
    for (const [child, { untilMs }] of this.#waiting) {
      if (untilMs > nowMs) break;
      this.#deny(child);
    }
    for (const [right, untilMs] of this.#lapsing) {
      if (untilMs > nowMs) break;
      this.#end(right);
    }
    const [[waiting], [lapsesAtMs = Infinity]] = [this.#waiting.values(), this.#lapsing.values()];
    return (this.#dueAtMs = Math.min(waiting?.untilMs ?? Infinity, lapsesAtMs));
  }

  #give(contact: Contact, grant: Grant, by: Grantor): void {
    const key = keyOf(contact, grant);
    const holder = this.#holders.get(contact.id) ?? { contact, rights: 0 };
    holder.contact = contact;
    this.#holders.set(contact.id, holder);
    const known = this.#rights.get(key);
    const streams = grant.stripes > 0 ? 1 / grant.stripes : 0;
    const right = known ?? { holder, key, streams, grantors: new Set<Grantor>(), children: [] };
    for (const child of right.children) this.#uplink.setLapsing(child, false);
    if (by === "registrar" && !right.grantors.has(by)) this.#assignedStreams += streams;
    if (!known) holder.rights++;
    right.grantors.add(by);
    this.#lapsing.delete(right);
    this.#rights.set(key, right);
  }

  #withdraw(right: Right | undefined, by: Grantor, nowMs: number): void {
    if (!right?.grantors.delete(by)) return;
    if (by === "registrar") this.#assignedStreams -= right.streams;
    if (right.grantors.size > 0) return;
    for (const child of right.children) this.#uplink.setLapsing(child, true);
    const endsAtMs = nowMs + this.#peer.config().latencyMs + GRACE_MS;
    this.#lapsing.set(right, endsAtMs);
    this.#dueAtMs = Math.min(this.#dueAtMs, endsAtMs);
  }

  #end(right: Right): void {
    for (const child of right.children) this.#deny(child);
    this.#lapsing.delete(right);
    this.#rights.delete(right.key);
    if (--right.holder.rights === 0) this.#holders.delete(right.holder.contact.id);
  }

  /** A child that returns to a parent may have an old subscription there yet. The two share the stripe. */
  #admit(child: number, caller: Caller, subscription: Subscription, nowMs: number): boolean {
    const right = this.#rights.get(keyOf(caller, subscription));
    if (!right) return false;
    for (const older of right.children.slice(0, -1)) this.#deny(older);
    for (const older of right.children) this.#uplink.supersede(older, subscription.from);
    right.children = [...right.children, child];
    this.#byChild.set(child, right);
    this.#uplink.subscribe(child, caller, subscription, nowMs);
    this.#uplink.setLapsing(child, this.#lapsing.has(right));
    return true;
  }

  #deny(child: number): void {
    this.unsubscribe(child);
    this.#peer.emit({ type: "refuse", child, isDenied: true });
  }
}

function keyOf(
  { id, key }: Pick<Caller, "id" | "key">,
  { stripes, stripe, urgent, turn }: Omit<Grant, "child">,
): string {
  return `${id} ${key} ${stripe}/${stripes} ${urgent} ${turn}`;
}
