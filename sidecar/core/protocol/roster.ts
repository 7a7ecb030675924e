import {
  RosterEntry_State,
  type EdgeState,
  type PlayedChannel,
  type RosterCursor,
  type RosterEntry,
  type RosterPage,
} from "../../../proto/generated/halocast/v1/roster.ts";
import { NATS } from "../../../common/model/reachability.ts";
import { continuityOf, MAX_LISTED_PLAYS, MAX_ROSTER_EDGES } from "../../../common/model/roster.ts";

/** The most entries in an answer. With the longest names they take under 2 MiB. */
const PAGE_ENTRIES = 500;
/** The least time between two changes of one edge's upload or continuity, which may drift all the time. */
const FIGURES_MS = 15_000;
const VERSION = /^\d[\w.+-]{0,31}$/;
const CHANNEL = /^[a-z\d.-]{0,63}$/;
const NODE = /^[\w.-]{0,253}$/;

/** What a registrar knows of an edge that has a session. */
export type PresentEdge = Omit<RosterEntry, "state" | "silentMs" | "reported"> & { reported: EdgeState };

interface Listed {
  readonly edge: PresentEdge;
  readonly state: RosterEntry_State;
  readonly revision: number;
  /** When the entry last changed. For an edge that has gone, it is when the edge was last heard from. */
  readonly atMs: number;
}

/**
 * The edges that the registrar of a channel or of a pool has, and those that have left it. Each change that matters has
 * a revision, so the operator reads only what is new to it, and nothing while the edges are settled. The operator keeps
 * the lasting record. Text from an edge is listed only if it has the expected form.
 *
 * Invariant: `#listed` is in the order of the revisions.
 */
export class Roster {
  readonly #instance: string;
  readonly #listed = new Map<string, Listed>();
  /** The ids of the edges that have gone, the earliest first. */
  readonly #gone = new Set<string>();
  #revision = 0;
  /** The newest revision of an entry that was dropped for lack of room. A reader who is behind it has missed a change. */
  #droppedRevision = 0;

  /** `instance` must differ from that of every earlier registrar. */
  constructor(instance: string) {
    this.#instance = instance;
  }

  get cursor(): RosterCursor {
    return { instance: this.#instance, revision: this.#revision };
  }

  /** Notes how an edge with a session stands. */
  update(present: PresentEdge, nowMs: number): void {
    const edge = { ...present, node: matching(NODE, present.node), reported: wellFormed(present.reported) };
    const last = this.#listed.get(edge.id);
    if (last?.state === RosterEntry_State.ONLINE && !isNews(edge, last, nowMs)) return;
    this.#gone.delete(edge.id);
    this.#list(edge, RosterEntry_State.ONLINE, nowMs);
    for (const id of this.#gone) {
      if (this.#listed.size <= MAX_ROSTER_EDGES) break;
      this.#droppedRevision = this.#listed.get(id)?.revision ?? 0;
      this.#listed.delete(id);
      this.#gone.delete(id);
    }
  }

  /** Notes that an edge's session has ended. `hasSaidSo` means that the edge had announced that it was stopping. */
  left(id: string, hasSaidSo: boolean, heardAtMs: number): void {
    const last = this.#listed.get(id);
    if (last?.state !== RosterEntry_State.ONLINE) return;
    this.#gone.add(id);
    this.#list(last.edge, hasSaidSo ? RosterEntry_State.STOPPED : RosterEntry_State.LOST, heardAtMs);
  }

  changes({ instance, revision, listedFrom = 0 }: RosterCursor, nowMs: number): RosterPage {
    const hasMissed = Math.max(revision, listedFrom) < this.#droppedRevision;
    const startsOver = instance !== this.#instance || revision > this.#revision || hasMissed;
    const after = startsOver ? 0 : revision;
    const newer = [...this.#listed.values()].filter((listed) => listed.revision > after);
    const page = newer.slice(0, PAGE_ENTRIES);
    const hasMore = newer.length > page.length;
    return {
      edges: page.map(({ edge, state, atMs }) => ({
        ...edge,
        state,
        silentMs: state === RosterEntry_State.ONLINE ? 0 : Math.max(0, nowMs - atMs),
      })),
      cursor: hasMore
        ? {
            instance: this.#instance,
            revision: (page.at(-1) as Listed).revision,
            listedFrom: startsOver ? this.#revision : listedFrom,
          }
        : this.cursor,
      hasMore,
      startsOver,
    };
  }

  #list(edge: PresentEdge, state: RosterEntry_State, atMs: number): void {
    this.#listed.delete(edge.id);
    this.#listed.set(edge.id, { edge, state, revision: ++this.#revision, atMs });
  }
}

function isNews(edge: PresentEdge, { edge: last, atMs }: Listed, nowMs: number): boolean {
  const [now, before] = [edge.reported, last.reported];
  const isSame =
    edge.zone === last.zone &&
    edge.host === last.host &&
    edge.node === last.node &&
    edge.invitedUntilMs === last.invitedUntilMs &&
    now.version === before.version &&
    now.nat === before.nat &&
    now.plays.length === before.plays.length &&
    now.plays.every((play, index) => isSamePlay(play, before.plays[index]));
  if (!isSame) return true;
  const [continuity, lastContinuity] = [continuityOf(now.plays), continuityOf(before.plays)];
  if (lastContinuity === undefined && continuity !== undefined) return true;
  return nowMs - atMs >= FIGURES_MS && (edge.uploadBps !== last.uploadBps || continuity !== lastContinuity);
}

function isSamePlay(a: PlayedChannel, b: PlayedChannel | undefined): boolean {
  return a.channel === b?.channel && a.isPlaying === b.isPlaying && a.lacksInput === b.lacksInput;
}

function wellFormed({ version, nat, plays }: EdgeState): EdgeState {
  return {
    version: matching(VERSION, version),
    nat: (NATS as readonly string[]).includes(nat) ? nat : "",
    plays: plays
      .filter(({ channel }) => CHANNEL.test(channel))
      .sort((a, b) => Number(a.isPlaying) - Number(b.isPlaying) || (a.channel < b.channel ? -1 : 1))
      .slice(0, MAX_LISTED_PLAYS),
  };
}

function matching(form: RegExp, text: string): string {
  return form.test(text) ? text : "";
}
