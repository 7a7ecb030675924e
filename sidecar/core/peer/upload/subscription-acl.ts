import type { Subscription } from "../../../../proto/generated/halocast/v1/block.ts";
import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import type { Grant, Grants } from "../../../../proto/generated/halocast/v1/session.ts";
import type { Caller } from "../../../../common/model/credential.ts";
import type { Uplink } from "./uplink.ts";
import type { PeerContext } from "../shared/context.ts";

/** How long a subscription waits for its grant. A child may learn of its parent before the parent learns of the child. */
const WAIT_MS = 2000;
const MAX_WAITING = 4096;
/** A grant outlasts its withdrawal by the latency and this, for a child that is handing over or rejoining. */
const GRACE_MS = 2000;

/** Who gave a grant. In a distributed topology an edge grants its own children. */
export type Grantor = "registrar" | "self";

/** One child's permission to subscribe to one stripe. */
interface AclEntry {
  readonly grantors: Set<Grantor>;
  /** The share of the stream that the entry is for. */
  readonly streams: number;
  readonly grantee: Grantee;
  readonly key: string;
  /** The subscriptions under the entry, the older first. Invariant: at most two. */
  children: readonly number[];
}

interface Grantee {
  contact: Contact;
  entries: number;
}

/** Admits to the uplink only the subscriptions that have been granted. Times are on the peer's own clock. */
export class SubscriptionAcl {
  readonly #peer: Pick<PeerContext, "config" | "emit">;
  readonly #uplink: Uplink;
  readonly #entries = new Map<string, AclEntry>();
  /** By id. Invariant: a grantee is here exactly while it has an entry, and `entries` counts them. */
  readonly #grantees = new Map<string, Grantee>();
  readonly #byChild = new Map<number, AclEntry>();
  /** The entries that have no grantor left, each with when it ends, the earliest first. */
  readonly #lapsing = new Map<AclEntry, number>();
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

  get contacts(): Contact[] {
    return [...this.#grantees.values()].map(({ contact }) => contact);
  }

  contactOf(id: string): Contact | undefined {
    return this.#grantees.get(id)?.contact;
  }

  mayFetch({ id, key }: Caller): boolean {
    return this.contactOf(id)?.key === key;
  }

  change({ given, withdrawn }: Grants, by: Grantor, nowMs: number): void {
    for (const grant of withdrawn)
      this.#withdraw(grant.child && this.#entries.get(keyOf(grant.child, grant)), by, nowMs);
    for (const grant of given) if (grant.child) this.#give(grant.child, grant, by);
    for (const [child, { caller, subscription }] of this.#waiting)
      if (this.#admit(child, caller, subscription, nowMs)) this.#waiting.delete(child);
  }

  /** Withdraws a strategy's grant. A handover ends the feed at that block, unless the registrar grants the feed too. */
  withdrawOwn(grant: Grant, handover: number | undefined, nowMs: number): void {
    const { child, stripes, stripe } = grant;
    const keys = child ? [true, false].map((urgent) => keyOf(child, { ...grant, urgent })) : [];
    if (handover !== undefined && !keys.some((key) => this.#entries.get(key)?.grantors.has("registrar")))
      this.#uplink.retire({ subscriber: child?.id ?? "", stripes, stripe, handover }, nowMs);
    this.change({ given: [], withdrawn: [grant] }, "self", nowMs);
  }

  /** Withdraws all of the registrar's grants. A new session gives again those that still hold. */
  withdrawAssigned(nowMs: number): void {
    for (const entry of this.#entries.values()) this.#withdraw(entry, "registrar", nowMs);
  }

  subscribe(child: number, caller: Caller, subscription: Subscription, nowMs: number): void {
    if (this.#admit(child, caller, subscription, nowMs)) return;
    if (this.#waiting.size >= MAX_WAITING) return this.#deny(child);
    this.#waiting.set(child, { caller, subscription, untilMs: nowMs + WAIT_MS });
    this.#dueAtMs = Math.min(this.#dueAtMs, nowMs + WAIT_MS);
  }

  unsubscribe(child: number): void {
    const entry = this.#byChild.get(child);
    if (entry) entry.children = entry.children.filter((other) => other !== child);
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
    for (const [entry, untilMs] of this.#lapsing) {
      if (untilMs > nowMs) break;
      this.#end(entry);
    }
    const [[waiting], [lapsesAtMs = Infinity]] = [this.#waiting.values(), this.#lapsing.values()];
    return (this.#dueAtMs = Math.min(waiting?.untilMs ?? Infinity, lapsesAtMs));
  }

  #give(contact: Contact, grant: Grant, by: Grantor): void {
    const key = keyOf(contact, grant);
    const grantee = this.#grantees.get(contact.id) ?? { contact, entries: 0 };
    grantee.contact = contact;
    this.#grantees.set(contact.id, grantee);
    const known = this.#entries.get(key);
    const streams = grant.stripes > 0 ? 1 / grant.stripes : 0;
    const entry = known ?? { grantee, key, streams, grantors: new Set<Grantor>(), children: [] };
    for (const child of entry.children) this.#uplink.setLapsing(child, false);
    if (by === "registrar" && !entry.grantors.has(by)) this.#assignedStreams += streams;
    if (!known) grantee.entries++;
    entry.grantors.add(by);
    this.#lapsing.delete(entry);
    this.#entries.set(key, entry);
  }

  #withdraw(entry: AclEntry | undefined, by: Grantor, nowMs: number): void {
    if (!entry?.grantors.delete(by)) return;
    if (by === "registrar") this.#assignedStreams -= entry.streams;
    if (entry.grantors.size > 0) return;
    for (const child of entry.children) this.#uplink.setLapsing(child, true);
    const endsAtMs = nowMs + this.#peer.config().latencyMs + GRACE_MS;
    this.#lapsing.set(entry, endsAtMs);
    this.#dueAtMs = Math.min(this.#dueAtMs, endsAtMs);
  }

  #end(entry: AclEntry): void {
    for (const child of entry.children) this.#deny(child);
    this.#lapsing.delete(entry);
    this.#entries.delete(entry.key);
    if (--entry.grantee.entries === 0) this.#grantees.delete(entry.grantee.contact.id);
  }

  /**
   * Admits a subscription if it has a grant. A child that returns to a parent may still have an old subscription there,
   * and the two then share the stripe.
   */
  #admit(child: number, caller: Caller, subscription: Subscription, nowMs: number): boolean {
    const entry = this.#entries.get(keyOf(caller, subscription));
    if (!entry) return false;
    for (const older of entry.children.slice(0, -1)) this.#deny(older);
    for (const older of entry.children) this.#uplink.supersede(older, subscription.from);
    entry.children = [...entry.children, child];
    this.#byChild.set(child, entry);
    this.#uplink.subscribe(child, caller, subscription, nowMs);
    this.#uplink.setLapsing(child, this.#lapsing.has(entry));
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
