import type { Overflow } from "../../../../proto/generated/halocast/v1/report.ts";
import type { Join, PeerMessage } from "../../../../proto/generated/halocast/v1/session.ts";
import { isOutside } from "../../../../common/model/credential.ts";
import { PROTOCOL_VERSION } from "../../protocol/protocol-version.ts";
import { isRented } from "../../../../common/model/role.ts";
import type { RegistrarAction } from "../actions.ts";
import { Admission, type Origin } from "./admission.ts";
import type { Blacklist } from "./blacklist.ts";
import type { Bulletin } from "./deny-list.ts";
import type { Judiciary } from "../health/health.ts";
import { Listings } from "./media-sequence-recovery.ts";
import type { LogPosition } from "../placement/log-position.ts";
import type { Outsiders } from "../discovery/outside-edges.ts";
import type { Plan } from "../tuning/tuning.ts";
import type { Entry, Roster } from "./member-table.ts";
import type { Seating, Tell } from "../placement/placement.ts";
import { Succession } from "./drains.ts";

export interface ReceptionHost {
  readonly charter: { readonly epoch: number; readonly publicKey: string; readonly maxPeers?: number };
  readonly roster: Roster;
  readonly plan: Plan;
  readonly log: LogPosition;
  readonly seating: Seating;
  readonly judiciary: Judiciary;
  readonly blacklist: Blacklist;
  readonly bulletin: Bulletin;
  readonly outsiders: Outsiders;
  readonly tell: Tell;
  readonly act: (action: RegistrarAction) => void;
}

/** How peers join the channel, and how they leave it or are put out. */
export class Reception {
  readonly #host: ReceptionHost;
  readonly #admission: Admission;
  readonly #listings: Listings;
  readonly #succession = new Succession();
  /** The sessions that have not joined. */
  readonly #opened = new Map<number, Origin>();

  constructor(host: ReceptionHost, nowMs: number) {
    this.#host = host;
    this.#admission = new Admission(host.roster, host.blacklist, host.charter.maxPeers);
    this.#listings = new Listings(host.charter.epoch, nowMs);
  }

  overflow(nowMs: number): Overflow | undefined {
    return this.#admission.overflow(nowMs);
  }

  opened(session: number, origin: Origin): void {
    this.#opened.set(session, origin);
  }

  /** From a session that has not joined. */
  hear(session: number, body: PeerMessage["body"], nowMs: number): void {
    const origin = this.#opened.get(session);
    if (!origin || !this.#opened.delete(session)) return;
    const problem =
      body?.$case === "join" ? this.#join(session, origin, body.value, nowMs) : "a session begins with a join";
    if (problem) this.#host.act({ type: "drop", session, id: origin.credential.id, reason: problem });
  }

  leave(entry: Entry, nowMs: number): void {
    if (!this.#isMissed(entry, nowMs)) return this.#release(entry);
    entry.standing = "awaiting";
    this.#succession.wait(entry, nowMs);
  }

  closed(session: number): void {
    const entry = this.#host.roster.bySession(session);
    this.#opened.delete(session);
    if (entry) this.#remove(entry);
  }

  drop(entry: Entry | undefined, reason: string): void {
    if (!entry || entry.role === "source") return;
    this.#host.act({ type: "drop", session: entry.session, id: entry.contact.id, reason });
    this.#remove(entry);
  }

  advance(nowMs: number): void {
    for (const entry of this.#succession.overdue(nowMs)) this.#release(entry);
    for (const store of this.#host.roster.stores)
      if (store.standing === "awaiting" && !this.#isMissed(store, nowMs)) this.#release(store);
  }

  /** Returns why it is refused, if it is. */
  #join(session: number, origin: Origin, join: Join, nowMs: number): string | undefined {
    const { roster, plan, seating, judiciary, outsiders, act } = this.#host;
    const entry = this.#admission.vet(session, origin, join, plan.settings, nowMs);
    if (typeof entry === "string") {
      // It may be the same edge, back after a loss of power. Its old self then does not answer.
      const rival = this.#admission.rivalOf(origin.credential);
      if (rival?.role === "edge") judiciary.probes.ask(rival, rival, { cause: "suspicion" }, nowMs);
      return entry;
    }
    this.drop(roster.byId(entry.contact.id), "a peer of the same name has joined");
    roster.add(entry);
    for (const position of this.#listings.heeded(entry, join.listed, nowMs)) act({ type: "listed", position });
    this.#welcome(entry, join, nowMs);
    if (isOutside(entry.credential)) outsiders.joined(entry, join.whereabouts);
    judiciary.joined(entry, join.loopLagMs, nowMs);
    seating.update(entry);
    const relieved = this.#succession.relievedBy(entry.role);
    if (relieved && relieved.role !== "store") this.#release(relieved);
    return undefined;
  }

  #welcome(entry: Entry, { sentAtMs }: Join, nowMs: number): void {
    const { charter, log, seating, judiciary, bulletin, tell } = this.#host;
    const { epoch, publicKey } = charter;
    const { sequence: start, timestampMs: startTimestampMs } = seating.start(nowMs);
    const [sealKey, pulse] = [judiciary.sealKeyOf(entry), log.pulse(sentAtMs, nowMs)];
    const welcome = { epoch, publicKey, sealKey, start, startTimestampMs, pulse, protocolVersion: PROTOCOL_VERSION };
    tell(entry, { $case: "welcome", value: welcome });
    tell(entry, { $case: "bans", value: bulletin.bans });
  }

  /**
   * Whether the swarm would be the worse for this peer's going now. An edge's viewers and its load go with it.
   * A new store lacks the blocks from before it joined, so the old one is needed until their deadlines have passed.
   */
  #isMissed(entry: Entry, nowMs: number): boolean {
    const { store } = this.#host.roster;
    const { latencyMs, draining } = this.#host.plan.settings;
    if (entry.standing === "released") return false;
    if (store && entry.role === "store") return entry === store || nowMs < store.joinedAtMs + latencyMs;
    const isBusy = (entry.heartbeat?.children ?? 0) > 0;
    return isRented(entry.role) && isBusy && !draining.includes(entry.contact.id);
  }

  #release(entry: Entry): void {
    entry.standing = "released";
    this.#succession.forget(entry);
    this.#host.seating.update(entry);
    this.#host.tell(entry, { $case: "release", value: {} });
  }

  #remove(entry: Entry): void {
    const { roster, judiciary, outsiders, seating } = this.#host;
    if (entry.role === "source") return;
    roster.delete(entry);
    this.#succession.forget(entry);
    judiciary.left(entry);
    outsiders.left(entry);
    seating.remove(entry);
  }
}
