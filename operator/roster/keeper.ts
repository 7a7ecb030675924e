import { messageOf } from "../../common/base/message-of.ts";
import type { RosterCursor, RosterEntry } from "../../proto/generated/halocast/v1/roster.ts";
import type { ChannelEvent } from "../api/events.ts";
import type { RosterStatus } from "../api/roster-status.ts";
import type { RosterStores } from "../storage/stores.ts";
import { Announcer } from "./announcer.ts";
import { EdgeList, type Circumstances } from "./edge-list.ts";
import { decodeRoster, encodeRoster, isGone, partsOf, unconfirmed } from "./format.ts";
import { readForgotten } from "./records.ts";
import { rosterStatusOf } from "./status.ts";

/** The least time between two reads of the registrar's changes. */
const FETCH_MS = 1000;
/** The wait after a failure, and between two reads of the edges to forget. Those are read only while some edge is gone. */
const SLOW_MS = 10_000;
/** The least time between two writes for changes of state. It grows with the roster, since each write is of all of it. */
const WRITES = { leastMs: 2000, perEdgeMs: 2 };
/** After this long without word from a registrar, the states of its edges are unknown. */
const SILENT_MS = 15_000;
/** The most bytes in a stored roster. A ConfigMap holds 1 MiB. */
const MAX_STORED_BYTES = 1_000_000;

/** What a registrar's roster has gained since a cursor. `isWhole` means that these are all of its entries. */
export interface RosterChanges {
  readonly entries: readonly RosterEntry[];
  readonly cursor: RosterCursor;
  readonly isWhole: boolean;
}

/** What a pass has seen. */
export interface RosterInputs extends Omit<Circumstances, "forgotten"> {
  /** The cursor in the registrar's report, and the way to ask that registrar. Absent while there is no report. */
  readonly registrar:
    { cursor: RosterCursor; changes(after: RosterCursor | undefined): Promise<RosterChanges> } | undefined;
  /** The roster in the last status, which holds until the stored roster has been read. */
  readonly before: RosterStatus | undefined;
  readonly nowMs: number;
}

/** A piece of I/O that runs beside the passes, so that a slow one holds up none. */
interface Task {
  running?: Promise<void> | undefined;
  notBeforeMs: number;
  problem?: string | undefined;
}

/**
 * Keeps a channel's or a pool's roster: it follows the registrar's changes, stores the list, and gives the status and the
 * Events. While no edge changes, it makes no call and no write.
 */
export class RosterKeeper {
  readonly #stores: RosterStores;
  readonly #warn: (message: string) => void;
  readonly #announcer = new Announcer();
  readonly #tasks: Record<"load" | "fetch" | "forget" | "write", Task> = {
    load: { notBeforeMs: 0 },
    fetch: { notBeforeMs: 0 },
    forget: { notBeforeMs: 0 },
    write: { notBeforeMs: 0 },
  };
  /** Absent until the stored roster has been read. Nothing is written before that. */
  #list: EdgeList | undefined;
  #cursor: RosterCursor | undefined;
  #forgotten: ReadonlyMap<string, number> = new Map();
  #nowMs = 0;
  #startedAtMs: number | undefined;
  /** When the list was last known to be as new as the registrar's. */
  #heardAtMs = 0;
  #isSilent = false;
  #written = { atMs: 0, isSilent: false };

  constructor(stores: RosterStores, warn: (message: string) => void) {
    this.#stores = stores;
    this.#warn = warn;
  }

  /** The names of the edges that are not revoked. Absent until the store, and a registrar that answers, have been read. */
  get admitted(): string[] | undefined {
    if (!this.#cursor && !this.#isSilent) return undefined;
    return this.#list?.edges.filter(({ state }) => state !== "revoked").map(({ id }) => partsOf(id).name);
  }

  note(inputs: RosterInputs): { status: RosterStatus | undefined; events: ChannelEvent[] } {
    const { registrar, before, nowMs } = inputs;
    const list = this.#list;
    this.#nowMs = nowMs;
    this.#startedAtMs ??= nowMs;
    if (!list) {
      if (registrar || before) this.#start("load", `read ${this.#stores.roster.name}`, 0, () => this.#load());
      return { status: before, events: [] };
    }

    const isSameRegistrar = registrar !== undefined && registrar.cursor.instance === this.#cursor?.instance;
    const isCurrent = isSameRegistrar && registrar.cursor.revision <= (this.#cursor?.revision ?? 0);
    if (isCurrent) this.#heard();
    else if (registrar)
      this.#start("fetch", "read the registrar's roster", FETCH_MS, () => this.#fetch(list, registrar));
    this.#isSilent ||= nowMs - Math.max(this.#heardAtMs, this.#startedAtMs) >= SILENT_MS;
    list.prune({ ...inputs, forgotten: this.#forgotten });
    if (isSameRegistrar && !this.#tasks.fetch.problem) list.advance(nowMs);

    const { edges } = list;
    if (edges.some(isGone))
      this.#start("forget", `read ${this.#stores.forgotten.name}`, SLOW_MS, async () => {
        this.#forgotten = await readForgotten(this.#stores.forgotten);
      });
    if (nowMs - this.#written.atMs >= this.#writeIntervalMs(list)) this.#startWrite(list);
    return {
      status: rosterStatusOf(this.#isSilent ? unconfirmed(edges, this.#heardAtMs) : edges),
      events: this.#announcer.eventsFor(list.takeTransitions(), nowMs),
    };
  }

  /** Writes the roster for the last time, for a registrar that ends with this process. */
  async end(): Promise<void> {
    await this.#tasks.write.running;
    this.#isSilent = true;
    this.#tasks.write.notBeforeMs = 0;
    if (this.#list?.size) this.#startWrite(this.#list);
    await this.#tasks.write.running;
  }

  #heard(): void {
    this.#heardAtMs = this.#nowMs;
    this.#isSilent = false;
  }

  #writeIntervalMs({ news, size }: EdgeList): number {
    const leastMs = Math.max(WRITES.leastMs, WRITES.perEdgeMs * size);
    if (news === "states" || (size > 0 && this.#isSilent !== this.#written.isSilent)) return leastMs;
    if (news === "figures") return Math.max(leastMs, this.#stores.roster.intervalMs);
    return size > 0 ? this.#stores.refreshMs : Infinity;
  }

  async #load(): Promise<void> {
    const { roster } = this.#stores;
    const bytes = await roster.read();
    const decoded = bytes && decodeRoster(bytes);
    if (decoded === "newer") throw new Error("a later release of Halocast wrote it. Use that release, or delete it.");
    if (decoded === "damaged") this.#warn(`the roster in ${roster.name} is damaged, so a new one begins.`);
    const stored = decoded === "damaged" ? undefined : decoded;
    this.#heardAtMs = stored?.heardAtMs ?? 0;
    this.#isSilent = this.#written.isSilent = stored?.isSilent ?? false;
    this.#list = new EdgeList(stored);
  }

  async #fetch(list: EdgeList, registrar: NonNullable<RosterInputs["registrar"]>): Promise<void> {
    const { entries, cursor, isWhole } = await registrar.changes(this.#cursor);
    if (isWhole) list.startOver(entries, this.#heardAtMs, this.#nowMs);
    else list.apply(entries, this.#nowMs);
    this.#cursor = cursor;
    this.#heard();
  }

  #startWrite(list: EdgeList): void {
    this.#start("write", `keep the roster in ${this.#stores.roster.name}`, 0, async () => {
      const [heardAtMs, isSilent] = [this.#heardAtMs, this.#isSilent];
      const encode = (): Buffer => encodeRoster({ heardAtMs, isSilent, edges: list.edges });
      let bytes = encode();
      while (bytes.length > MAX_STORED_BYTES && list.dropLongestGone(Math.ceil(list.size / 10)) > 0) bytes = encode();
      list.news = "none";
      this.#written = { atMs: this.#nowMs, isSilent };
      await this.#stores.roster.write(bytes).catch((error: unknown) => {
        list.news = "states";
        throw error;
      });
    });
  }

  /** Starts a task unless it is running or has run within `everyMs`. Each new cause of its failure is warned of once. */
  #start(
    name: "load" | "fetch" | "forget" | "write",
    purpose: string,
    everyMs: number,
    work: () => Promise<void>,
  ): void {
    const task = this.#tasks[name];
    if (task.running || this.#nowMs < task.notBeforeMs) return;
    task.notBeforeMs = this.#nowMs + everyMs;
    task.running = work()
      .then(
        () => void (task.problem = undefined),
        (error: unknown) => {
          const problem = `cannot ${purpose}: ${messageOf(error)}`;
          if (problem !== task.problem) this.#warn((task.problem = problem));
          if (name !== "fetch") task.notBeforeMs = this.#nowMs + SLOW_MS;
        },
      )
      .finally(() => (task.running = undefined));
  }
}
