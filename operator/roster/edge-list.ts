import { continuityOf, MAX_ROSTER_EDGES } from "../../common/model/roster.ts";
import { RosterEntry_State, type RosterEntry } from "../../proto/generated/halocast/v1/roster.ts";
import { isConnected, isGone, partsOf, type ListedEdge, type StoredRoster } from "./format.ts";

/** An edge has gone once it has been silent for this long. One that restarts, or whose session breaks, is back sooner. */
const GONE_AFTER_MS = 15_000;
/** An edge has stalled once it has had no picture for this long. One that starts a channel has it sooner. */
const STALLED_AFTER_MS = 5000;
/** The edges that a new registrar lacks have gone once none of them has come back for this long. */
const REJOINING_MS = 30_000;

/** A change of an edge's state that is worth an Event. */
export interface Transition {
  readonly kind: "gone" | "returned" | "stalled" | "recovered";
  readonly edge: ListedEdge;
}

/** What decides, beside the registrar's report, whether an edge without a session is listed as gone. */
export interface Circumstances {
  readonly revoked: readonly string[];
  /** The names of the cluster's edge pods that are meant to be running. */
  readonly pods: readonly string[];
  /** By id, when a user asked to forget an edge. */
  readonly forgotten: ReadonlyMap<string, number>;
}

/**
 * The operator's lasting list of a channel's or a pool's edges. It takes what each registrar says in turn, and decides
 * when an edge has stalled or gone. It does no I/O.
 *
 * Invariant: after the first whole list, each `unknown` edge is in either `#due` or `#unaccounted`.
 */
export class EdgeList {
  /** What has changed since the list was last written. A change of state is more urgent than one of figures. */
  news: "none" | "figures" | "states" = "none";
  readonly #edges: Map<string, ListedEdge>;
  /** The states that edges come into unless they recover first. */
  readonly #due = new Map<string, { state: "stalled" | "stopped" | "lost"; atMs: number }>();
  /** The edges that an earlier registrar had, and that the present one has not seen. */
  readonly #unaccounted = new Set<string>();
  /** An edge that went before this time and is not listed was forgotten on purpose. */
  readonly #storedAtMs: number;
  #rejoiningUntilMs = 0;
  #transitions: Transition[] = [];

  constructor(stored?: StoredRoster) {
    this.#edges = new Map(stored?.edges.map((edge) => [edge.id, edge]));
    this.#storedAtMs = stored?.heardAtMs ?? 0;
  }

  get edges(): ListedEdge[] {
    return [...this.#edges.values()];
  }

  get size(): number {
    return this.#edges.size;
  }

  /** Takes all of a registrar's entries. The edges that it lacks were last known to be there at `heardAtMs`. */
  startOver(entries: readonly RosterEntry[], heardAtMs: number, nowMs: number): void {
    const listed = new Set(entries.map(({ id }) => id));
    this.#unaccounted.clear();
    for (const edge of this.edges) {
      if (isGone(edge) || listed.has(edge.id)) continue;
      this.#due.delete(edge.id);
      this.#unaccounted.add(edge.id);
      if (isConnected(edge)) this.#set({ ...edge, state: "unknown", sinceMs: heardAtMs });
    }
    this.#rejoiningUntilMs = nowMs + REJOINING_MS;
    this.apply(entries, nowMs);
  }

  /** Takes the entries that have changed. */
  apply(entries: readonly RosterEntry[], nowMs: number): void {
    for (const entry of entries) {
      if (this.#unaccounted.delete(entry.id)) this.#rejoiningUntilMs = nowMs + REJOINING_MS;
      if (entry.state === RosterEntry_State.ONLINE) this.#present(entry, nowMs);
      else this.#absent(entry, nowMs - entry.silentMs);
    }
    this.dropLongestGone(this.#edges.size - MAX_ROSTER_EDGES);
  }

  /** Removes the edges that are not missed: replaced pods, edges that have a new invitation, and forgotten ones. */
  prune({ revoked, pods, forgotten }: Circumstances): void {
    const absent = this.edges.filter((edge) => !isConnected(edge));
    if (absent.length === 0) return;
    const [running, barred] = [new Set(pods), new Set(revoked)];
    const successors = new Map(this.edges.filter(isConnected).map((edge) => [machineOf(edge), edge]));
    for (const edge of absent) {
      const { invitation } = partsOf(edge.id);
      const successorSinceMs = successors.get(machineOf(edge))?.firstSeenMs ?? -Infinity;
      const isReplaced = invitation ? successorSinceMs > edge.sinceMs - GONE_AFTER_MS : !running.has(edge.id);
      if (isReplaced || (forgotten.get(edge.id) ?? -Infinity) >= edge.sinceMs) this.#remove(edge.id);
      else if (edge.state !== "revoked" && (barred.has(edge.id) || barred.has(invitation ?? edge.id)))
        this.#settle(edge, "revoked");
    }
  }

  /** Puts edges into the states that have become due. Call it only while the list is as new as the registrar's. */
  advance(nowMs: number): void {
    if (nowMs >= this.#rejoiningUntilMs)
      for (const id of this.#unaccounted) this.#due.set(id, { state: "lost", atMs: nowMs });
    for (const [id, { state, atMs }] of this.#due) {
      if (nowMs < atMs) continue;
      const known = this.#edges.get(id) as ListedEdge;
      const edge = this.#settle(state === "stalled" ? { ...known, sinceMs: atMs - STALLED_AFTER_MS } : known, state);
      this.#transitions.push({ kind: state === "stalled" ? "stalled" : "gone", edge });
    }
  }

  takeTransitions(): Transition[] {
    return this.#transitions.splice(0);
  }

  /** Forgets up to this many of the edges that have been gone for longest, and returns how many that was. */
  dropLongestGone(count: number): number {
    if (count <= 0) return 0;
    const oldestFirst = this.edges.filter(isGone).sort((a, b) => a.sinceMs - b.sinceMs);
    for (const { id } of oldestFirst.slice(0, count)) this.#remove(id);
    return Math.min(count, oldestFirst.length);
  }

  #present(entry: RosterEntry, nowMs: number): void {
    const known = this.#edges.get(entry.id);
    const figures = figuresOf(entry);
    const lacksPicture = figures.plays.some(({ picture }) => picture === "none");
    const state = lacksPicture && known?.state === "stalled" ? "stalled" : "online";
    const sinceMs = known?.state === state ? known.sinceMs : nowMs;
    const edge = this.#set({ id: entry.id, state, sinceMs, firstSeenMs: known?.firstSeenMs ?? nowMs, ...figures });
    if (!lacksPicture || state === "stalled") this.#due.delete(edge.id);
    else if (this.#due.get(edge.id)?.state !== "stalled")
      this.#due.set(edge.id, { state: "stalled", atMs: nowMs + STALLED_AFTER_MS });
    const hasRecovered = known?.state === "stalled" && figures.plays.every(({ picture }) => picture === "playing");
    if (known && isGone(known)) this.#transitions.push({ kind: "returned", edge });
    else if (hasRecovered && figures.plays.length > 0) this.#transitions.push({ kind: "recovered", edge });
  }

  #absent(entry: RosterEntry, lastSeenMs: number): void {
    const { id } = entry;
    const known = this.#edges.get(id);
    if (known ? isGone(known) : lastSeenMs <= this.#storedAtMs) return;
    const sinceMs = Math.max(0, Math.round(lastSeenMs));
    this.#set({ id, state: "unknown", sinceMs, firstSeenMs: known?.firstSeenMs ?? sinceMs, ...figuresOf(entry) });
    const state = entry.state === RosterEntry_State.STOPPED ? "stopped" : "lost";
    this.#due.set(id, { state, atMs: lastSeenMs + GONE_AFTER_MS });
  }

  #settle(edge: ListedEdge, state: ListedEdge["state"]): ListedEdge {
    this.#due.delete(edge.id);
    this.#unaccounted.delete(edge.id);
    return this.#set({ ...edge, state });
  }

  #set(edge: ListedEdge): ListedEdge {
    const known = this.#edges.get(edge.id);
    if (known?.state !== edge.state) this.news = "states";
    else if (this.news === "none" && JSON.stringify(known) !== JSON.stringify(edge)) this.news = "figures";
    this.#edges.set(edge.id, edge);
    return edge;
  }

  #remove(id: string): void {
    for (const table of [this.#edges, this.#due, this.#unaccounted]) table.delete(id);
    this.news = "states";
  }
}

/** What stays the same when a machine is given a new invitation. Its name alone could be a default that many share. */
function machineOf({ id, zone, address }: ListedEdge): string {
  return `${partsOf(id).name} ${zone} ${address}`;
}

/** An entry's figures, in the order of the stored format, so that an unchanged edge has the same JSON. */
function figuresOf(entry: RosterEntry): Omit<ListedEdge, "id" | "state" | "sinceMs" | "firstSeenMs"> {
  const { zone, node, host, uploadBps, invitedUntilMs } = entry;
  const { version = "", nat = "", plays = [] } = entry.reported ?? {};
  return {
    zone,
    node,
    address: host,
    version,
    nat,
    uploadBps,
    invitedUntilMs: invitedUntilMs || undefined,
    plays: plays.map(({ channel, isPlaying, lacksInput }) => ({
      channel,
      picture: isPlaying ? "playing" : lacksInput ? "no_input" : "none",
    })),
    continuity: continuityOf(plays),
  };
}
