import type { Disputes, Standing } from "./accusations.ts";
import type { Plan } from "../tuning/tuning.ts";
import type { Entry, Roster } from "../membership/member-table.ts";
import type { Seating } from "../placement/placement.ts";

const HEARING_MS = 5000;
const LONG_HEARING = { ms: 4000, shareOfLatency: 1 / 3 };
/** These bound what liars can cost by asking for hearings. */
const MOST = { each: 3, withinMs: 60_000, share: 1 / 5 };
/** Each suspect is sent up to a third of a stream, so a mere suspicion waits while this many are heard. */
const MOST_FOR_SUSPECTS = { fromStore: 16, fromSource: 4 };
/** A recess until the next tick, by when a suspect's roots have passed to others, who then cannot judge those stripes. */
const ELECTION_MS = 1;

export interface DocketHost {
  readonly roster: Roster;
  readonly plan: Plan;
  readonly seating: Seating;
  readonly disputes: Disputes;
}

export interface Summons {
  /** How long the newest charge must have stood, so that the other children have had time to speak. */
  readonly afterMs: number;
  /** From the loss of its children to its jury. Without one, it only gets other parents. */
  readonly recessMs: number | undefined;
}

/** Who gets a hearing, and when it begins and ends. A hearing costs an honest edge nothing. */
export class Docket {
  readonly #host: DocketHost;
  readonly #past = new WeakMap<Entry, { count: number; atMs: number }>();
  readonly #open = new Map<Entry, { juryAtMs: number; untilMs: number }>();

  constructor(host: DocketHost) {
    this.#host = host;
  }

  has(edge: Entry): boolean {
    return this.#open.has(edge);
  }

  get hasRoomForSuspect(): boolean {
    return this.#open.size < MOST_FOR_SUSPECTS[this.#host.roster.store ? "fromStore" : "fromSource"];
  }

  /** For an edge with too few accusers for a verdict. Half of those that could speak must be against it, one of them new. */
  summon(edge: Entry, { disputes, jurors }: Standing, { afterMs, recessMs }: Summons, nowMs: number): void {
    const lastAtMs = this.#past.get(edge)?.atMs ?? -Infinity;
    const isDue = disputes.some(({ sinceMs }) => sinceMs > lastAtMs && nowMs - sinceMs >= afterMs);
    if (isDue && 2 * disputes.length >= jurors) this.#begin(edge, recessMs, nowMs);
  }

  /** For an edge that is only under suspicion. Returns false if it cannot be heard now. */
  call(edge: Entry, nowMs: number): boolean {
    return this.#begin(edge, 0, nowMs);
  }

  advance(nowMs: number): void {
    const { roster, seating } = this.#host;
    for (const [edge, hearing] of this.#open) {
      if (nowMs >= hearing.untilMs || !roster.bySession(edge.session) || edge.isExpelled) {
        this.#open.delete(edge);
        seating.closeHearing(edge);
      } else if (nowMs >= hearing.juryAtMs) {
        hearing.juryAtMs = Infinity;
        this.#seat(edge, true, nowMs);
      }
    }
  }

  /** Where a jury is all the evidence, it must sit until a withheld block is overdue, which the latency puts off. */
  get #hearingMs(): number {
    const { seating, plan } = this.#host;
    return seating.isSelfOrganising
      ? Math.max(HEARING_MS, LONG_HEARING.ms + LONG_HEARING.shareOfLatency * plan.settings.latencyMs)
      : HEARING_MS;
  }

  #begin(edge: Entry, askedRecessMs: number | undefined, nowMs: number): boolean {
    const recessMs = askedRecessMs === 0 && this.#host.seating.isSelfOrganising ? ELECTION_MS : askedRecessMs;
    const last = this.#past.get(edge) ?? { count: 0, atMs: -Infinity };
    const count = nowMs - last.atMs > MOST.withinMs ? 0 : last.count;
    const isFull = count >= MOST.each || this.#open.size > MOST.share * this.#host.roster.edges;
    if (isFull || edge.isExpelled || this.has(edge)) return false;
    this.#past.set(edge, { count: count + 1, atMs: nowMs });
    const juryAtMs = recessMs ? nowMs + recessMs : Infinity;
    this.#open.set(edge, { juryAtMs, untilMs: nowMs + (recessMs ?? 0) + this.#hearingMs });
    this.#seat(edge, recessMs === 0, nowMs);
    return true;
  }

  #seat(edge: Entry, hasJury: boolean, nowMs: number): void {
    const { seating, disputes } = this.#host;
    const jury = seating.openHearing(edge, hasJury ? (juror) => disputes.mayServe(juror, edge) : undefined);
    disputes.empanel(edge, jury, nowMs);
  }
}
