import type { Contact, Feed, Heartbeat, Join, Site } from "../../../proto/generated/halocast/v1/session.ts";
import { isRole, type Role } from "../role.ts";
import { Conduct } from "./conduct.ts";
import { Profile } from "./profile.ts";
import { Separations } from "./separations.ts";
import { siteProblem } from "./sites.ts";

const MAX_PEERS = 100_000;
const NAME = /^[\w.-]{1,253}$/;
const ADDRESS = /^[\w.:[\]-]{1,253}:\d{1,5}$/;

/** A peer with an open session. */
export interface Entry {
  readonly session: number;
  readonly contact: Contact;
  readonly role: Role;
  readonly node: string;
  /** What its own flags say, and what an earlier source told it of its node. */
  readonly declared: Site;
  readonly remembered: Site | undefined;
  /** The zone in which the topology has it. */
  placedZone: string | undefined;
  readonly separations: Separations;
  profile: Profile;
  readonly joinedAtMs: number;
  heardAtMs: number;
  readonly conduct: Conduct;
  /** It was found failing, and forwards nothing for now. */
  isExpelled: boolean;
  heartbeat: Heartbeat | undefined;
  /** It is `awaiting` from its Leave until its successor joins, and works as before meanwhile. */
  standing: "member" | "awaiting" | "released";
  /** Its last assignment, so that an unchanged one is not sent again. */
  assigned: readonly Feed[] | undefined;
  /** The feeds that it has been told to hand over from, which may be at work for a while yet. */
  retiring: readonly { readonly feed: Feed; readonly untilMs: number }[];
}

/** Who is in the channel. */
export class Roster {
  readonly #bySession = new Map<number, Entry>();
  readonly #byId = new Map<string, Entry>();
  readonly #stores = new Set<Entry>();
  #source: Entry | undefined;
  #edges = 0;

  get edges(): number {
    return this.#edges;
  }

  get source(): Entry | undefined {
    return this.#source;
  }

  /** While the store is being replaced there are two, and the newer one serves. */
  get store(): Entry | undefined {
    return [...this.#stores].findLast((entry) => entry.standing !== "released");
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

  /** Returns the entry that a join would make, or the reason to refuse it. */
  vet(session: number, join: Join, nowMs: number): Entry | string {
    const { contact, zone, uploadBps, node, remembered, profiledBps } = join;
    if (!contact || !NAME.test(contact.id)) return "a name has 1 to 253 letters, digits, dots, dashes or underscores";
    if (!ADDRESS.test(contact.address)) return "the address is not host:port";
    const declared = { zone, uploadBps };
    const problem =
      siteProblem(declared) ?? siteProblem({ zone, uploadBps: profiledBps }) ?? (remembered && siteProblem(remembered));
    if (problem) return problem;
    const { role } = contact;
    if (!isRole(role)) return "the role is unknown";
    if (this.#source && (role === "source" || contact.id === this.#source.contact.id))
      return "the channel has a source";
    if (!this.#source && role !== "source") return "the source has not started";
    if (this.#byId.size >= MAX_PEERS) return `the channel is full at ${MAX_PEERS} peers`;
    const state = { heardAtMs: nowMs, heartbeat: undefined, assigned: undefined, retiring: [], placedZone: undefined };
    return {
      session,
      contact,
      role,
      node,
      declared,
      remembered,
      standing: "member",
      joinedAtMs: nowMs,
      isExpelled: false,
      conduct: new Conduct(),
      separations: new Separations(),
      profile: new Profile(role === "edge" ? profiledBps : undefined),
      ...state,
    };
  }

  add(entry: Entry): void {
    this.#bySession.set(entry.session, entry);
    this.#byId.set(entry.contact.id, entry);
    if (entry.role === "source") this.#source = entry;
    if (entry.role === "store") this.#stores.add(entry);
    if (entry.role === "edge") this.#edges++;
  }

  delete(entry: Entry): void {
    this.#bySession.delete(entry.session);
    this.#byId.delete(entry.contact.id);
    this.#stores.delete(entry);
    if (entry.role === "edge") this.#edges--;
  }
}
