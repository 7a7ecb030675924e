import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import type { Feed, Heartbeat, Site } from "../../../../proto/generated/halocast/v1/session.ts";
import type { Allowance } from "../../../../common/base/token-bucket.ts";
import type { Credential } from "../../../../common/model/credential.ts";
import type { Position } from "../../../../common/model/reachability.ts";
import type { Role } from "../../../../common/model/role.ts";
import type { Account } from "./usage-validator.ts";
import type { Conduct } from "../health/heartbeat-monitor.ts";
import type { Profile } from "../bandwidth/profile.ts";
import type { Separations } from "../health/parent-backoff.ts";

/** A peer with an open session. */
export interface Entry {
  readonly session: number;
  /** As its own LAN sees it. */
  readonly contact: Contact;
  readonly credential: Credential;
  readonly role: Role;
  /** The version of the protocol that the peer stated in its Join. */
  readonly protocolVersion: number;
  readonly node: string;
  /** The address that its session comes from. */
  readonly host: string;
  position: Position;
  /** What an earlier source told it of its node. */
  readonly remembered: Site | undefined;
  /** Where the topology has it. */
  placedAt: string | undefined;
  readonly separations: Separations;
  profile: Profile;
  readonly joinedAtMs: number;
  heardAtMs: number;
  readonly conduct: Conduct;
  readonly account: Account;
  /** Of messages. */
  readonly allowance: Allowance;
  /** It was found failing, and forwards nothing for now. */
  isExpelled: boolean;
  /** It is too short of CPU to serve children, and has none for now. */
  isRelieved: boolean;
  heartbeat: Heartbeat | undefined;
  /** It is `awaiting` from its Leave until its successor takes over, and works as before meanwhile. */
  standing: "member" | "awaiting" | "released";
  /** Its last assignment, so that an unchanged one is not sent again. */
  assigned: readonly Feed[] | undefined;
  /** The feeds that it has been told to give up, which may be at work for a while yet. */
  retiring: readonly { readonly feed: Feed; readonly untilMs: number }[];
}

/** Who is in the channel. */
export class Roster {
  readonly #bySession = new Map<number, Entry>();
  readonly #byId = new Map<string, Entry>();
  readonly #byInvitation = new Map<string, Set<Entry>>();
  readonly #stores = new Set<Entry>();
  #source: Entry | undefined;
  #edges = 0;

  get size(): number {
    return this.#byId.size;
  }

  get edges(): number {
    return this.#edges;
  }

  get source(): Entry | undefined {
    return this.#source;
  }

  /** The stores that are at work: the newest first, and those that are leaving last. A rollout has two for a while. */
  get stores(): Entry[] {
    const newestFirst = [...this.#stores].reverse();
    return ["member", "awaiting"].flatMap((standing) => newestFirst.filter((entry) => entry.standing === standing));
  }

  /** The store that feeds edges. Any other is only a last resort. */
  get store(): Entry | undefined {
    return this.stores[0];
  }

  /** Whom an edge asks for a block at its last chance, in order. */
  get lastResorts(): Entry[] {
    return this.#source ? [...this.stores, this.#source] : this.stores;
  }

  [Symbol.iterator](): Iterator<Entry> {
    return this.#byId.values();
  }

  bySession(session: number): Entry | undefined {
    return this.#bySession.get(session);
  }

  byId(id: string): Entry | undefined {
    return this.#byId.get(id);
  }

  countOf(invitation: string): number {
    return this.#byInvitation.get(invitation)?.size ?? 0;
  }

  add(entry: Entry): void {
    const { invitation } = entry.credential;
    this.#bySession.set(entry.session, entry);
    this.#byId.set(entry.contact.id, entry);
    this.#byInvitation.set(invitation, (this.#byInvitation.get(invitation) ?? new Set<Entry>()).add(entry));
    if (entry.role === "source") this.#source = entry;
    if (entry.role === "store") this.#stores.add(entry);
    if (entry.role === "edge") this.#edges++;
  }

  delete(entry: Entry): void {
    const { invitation } = entry.credential;
    this.#bySession.delete(entry.session);
    this.#byId.delete(entry.contact.id);
    this.#byInvitation.get(invitation)?.delete(entry);
    if (this.countOf(invitation) === 0) this.#byInvitation.delete(invitation);
    this.#stores.delete(entry);
    if (entry.role === "edge") this.#edges--;
  }
}

/** A peer's feeds, with those that it has only just given up. */
export function recentFeeds({ assigned = [], retiring }: Entry, nowMs: number): Feed[] {
  return [...assigned, ...retiring.flatMap(({ feed, untilMs }) => (nowMs < untilMs ? [feed] : []))];
}
