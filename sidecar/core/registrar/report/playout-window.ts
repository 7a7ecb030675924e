import type { LostEdge, Report } from "../../../../proto/generated/halocast/v1/report.ts";
import {
  PlayoutTime_State,
  type Heartbeat,
  type HeartbeatAck,
} from "../../../../proto/generated/halocast/v1/session.ts";
import { isOutside } from "../../../../common/model/credential.ts";
import { LONGEST_TOLERANCE_MS } from "../../../../common/model/playout-clock.ts";
import { PLAYOUT_WINDOW_SECONDS } from "../../protocol/playout-reporter.ts";
import { isWatching, type Member } from "../state/member-table.ts";
import { InferredPlayout } from "./inferred-playout.ts";
import { firstSecond, PlayoutHistory } from "./playout-history.ts";

/** The most stalled edges, and the most lost ones, that a report names. */
const MOST_NAMES = { stalled: 3, lost: 256 };
/** Each count of viewers in a heartbeat is read up to this, and each sum is reported up to what a status can hold. */
const MOST_VIEWERS = { anEdge: 100_000, inAll: 2 ** 31 - 1 };
/** An edge has settled when it has reported playing within `playedMs`, and no missed block within `unharmedMs`. */
const SETTLED = { playedMs: 2000, unharmedMs: 3000 };
/**
 * An edge that returns within this time, which is twice the kubelet's longest wait before a restart, has had an outage.
 * After a longer absence its node is taken to have been switched off.
 */
const LONGEST_OUTAGE_MS = 600_000;

interface ViewerCounts {
  cutOff: number;
  turnedAway: number;
}

/** What is known of one edge. The record is kept by id and outlasts a session, so that rejoining does not clear a stall. */
interface EdgeRecord {
  /** The edge's latest session. */
  edge: Member;
  /** The session of the edge's last heartbeat. */
  heardIn: Member | undefined;
  /** When the last heartbeat came, or the edge first joined, on the clock of `#runningMs`. */
  heardAtMs: number;
  state: PlayoutTime_State;
  readonly history: PlayoutHistory;
  enteredAtMs: number;
  missedAtMs: number;
  inferred?: InferredPlayout | undefined;
}

/**
 * Sums what the edges say of their playout and their viewers, over the last seconds. An edge that says nothing is taken
 * to be stalled until it reports otherwise. Of a portal, only the viewers count. Times are the source's.
 */
export class PlayoutWindow {
  readonly #viewers = new Map<number, ViewerCounts>();
  readonly #records = new Map<string, EdgeRecord>();
  #pausedMs = 0;
  /** When the source last had no input, on the clock of `#runningMs`. */
  #noInputAtMs = -Infinity;

  /** Notes a pause of the source's own process, in which it could hear nobody. */
  excuse(pauseMs: number): void {
    this.#pausedMs += pauseMs;
  }

  /** Enters an edge's heartbeat, which this ack answers. */
  add(edge: Member, { playout, viewers, counters }: Heartbeat, heartbeatAck: HeartbeatAck, latencyMs: number): void {
    const nowMs = heartbeatAck.sourceTimeMs;
    const record = this.#recordOf(edge, nowMs);
    if (heartbeatAck.hasInput === false) this.#noInputAtMs = this.#runningMs(nowMs);
    const { state, playingMs, stalledMs } =
      playout ?? (record.inferred ??= new InferredPlayout(nowMs)).infer(counters, heartbeatAck, latencyMs);
    const spanMs = playingMs + stalledMs;
    if (this.#endsOutage(record, state, nowMs))
      record.history.enter(nowMs - this.#missedInputMs(record, nowMs), nowMs - spanMs, 1, nowMs);
    if (spanMs > 0) {
      record.history.enter(nowMs - spanMs, nowMs, stalledMs / spanMs, nowMs);
      record.enteredAtMs = nowMs;
    }
    record.state = state;
    record.heardIn = edge;
    record.heardAtMs = this.#runningMs(nowMs);
    if (counters?.missedBlocks) record.missedAtMs = nowMs;
    this.addTrouble(viewers, nowMs);
  }

  /** Enters the viewers that an edge or a portal has cut off or turned away since its last heartbeat. */
  addTrouble(viewers: Heartbeat["viewers"], nowMs: number): void {
    if (!viewers) return;
    const counts = this.#viewersIn(Math.floor(nowMs / 1000));
    counts.cutOff += Math.min(MOST_VIEWERS.anEdge, viewers.cutOff);
    counts.turnedAway += Math.min(MOST_VIEWERS.anEdge, viewers.turnedAway);
  }

  /** Notes who has joined, and forgets the edges that have gone and no longer matter. Returns the members and the lost. */
  review(peers: Iterable<Member>, nowMs: number): Record<"members" | "lost", Set<EdgeRecord>> {
    const members = new Set<EdgeRecord>();
    for (const edge of peers)
      if (edge.role === "edge" && edge.status === "active" && isWatching(edge))
        members.add(this.#recordOf(edge, nowMs));
    const others = [...this.#records.values()].filter((record) => !members.has(record));
    const lost = new Set(
      others
        .filter((record) => isExpectedBack(record.edge) && this.#isStalled(record, nowMs))
        .sort((one, other) => other.heardAtMs - one.heardAtMs)
        .slice(0, MOST_NAMES.lost),
    );
    for (const record of others)
      if (!lost.has(record) && this.#silentMs(record, nowMs) > 1000 * PLAYOUT_WINDOW_SECONDS)
        this.#records.delete(record.edge.contact.id);
    return { members, lost };
  }

  /** Sums the window. The time of edges that are leaving or have left counts, but their state does not. */
  report(peers: Iterable<Member>, nowMs: number): Pick<Report, "playout" | "viewers"> {
    const { members, lost } = this.review(peers, nowMs);
    const stalled: string[] = [];
    const lostEdges: LostEdge[] = [];
    let [playingMs, stalledMs, unsettledEdges, behind] = [0, 0, 0, 0];
    for (const [name, record] of this.#records) {
      const isStalled = (members.has(record) || lost.has(record)) && this.#isStalled(record, nowMs);
      const sums = record.history.sums(isStalled ? this.#missedInputMs(record, nowMs) : 0, nowMs);
      if (lost.has(record)) {
        lostEdges.push({ name, ...sums });
        continue;
      }
      playingMs += sums.playingMs;
      stalledMs += sums.stalledMs;
      if (!members.has(record)) continue;
      if (isStalled) stalled.push(name);
      if (!isSettled(record, nowMs)) unsettledEdges++;
      behind += Math.min(MOST_VIEWERS.anEdge, record.edge.heartbeat?.viewers?.behind ?? 0);
    }
    for (const { role, status, heartbeat } of peers)
      if (role === "portal" && status === "active")
        behind += Math.min(MOST_VIEWERS.anEdge, heartbeat?.viewers?.behind ?? 0);
    const stalledNames = stalled.slice(0, MOST_NAMES.stalled);
    const recent = [...this.#viewers].flatMap(([key, counts]) => (key >= firstSecond(nowMs) ? [counts] : []));
    const sum = (field: keyof ViewerCounts): number => recent.reduce((total, counts) => total + counts[field], 0);
    const capped = (count: number): number => Math.min(MOST_VIEWERS.inAll, count);
    return {
      playout: { playingMs, stalledMs, stalledEdges: stalled.length, stalledNames, unsettledEdges, lostEdges },
      viewers: { cutOff: capped(sum("cutOff")), turnedAway: capped(sum("turnedAway")), behind: capped(behind) },
    };
  }

  /** The source's clock without the source's own pauses. */
  #runningMs(nowMs: number): number {
    return nowMs - this.#pausedMs;
  }

  #silentMs({ heardAtMs, edge }: EdgeRecord, nowMs: number): number {
    return Math.max(0, Math.min(this.#runningMs(nowMs) - heardAtMs, nowMs - edge.wokeAtMs));
  }

  /** The part of an edge's silence in which there was a stream to play. */
  #missedInputMs(record: EdgeRecord, nowMs: number): number {
    return Math.max(0, Math.min(this.#silentMs(record, nowMs), this.#runningMs(nowMs) - this.#noInputAtMs));
  }

  #isStalled(record: EdgeRecord, nowMs: number): boolean {
    return record.state === PlayoutTime_State.STALLED || this.#silentMs(record, nowMs) > LONGEST_TOLERANCE_MS;
  }

  /**
   * Whether a heartbeat with this state is the first from an edge that has been down. A process that has restarted, or
   * is of the first release, does not report that time itself.
   */
  #endsOutage(record: EdgeRecord, state: PlayoutTime_State, nowMs: number): boolean {
    const { heardIn, edge } = record;
    if (!heardIn || heardIn === edge || !isExpectedBack(heardIn)) return false;
    const wasDown = state === PlayoutTime_State.STARTING || this.#isStalled(record, nowMs);
    return wasDown && this.#silentMs(record, nowMs) < LONGEST_OUTAGE_MS;
  }

  #viewersIn(key: number): ViewerCounts {
    let counts = this.#viewers.get(key);
    if (counts) return counts;
    for (const old of this.#viewers.keys()) if (old <= key - PLAYOUT_WINDOW_SECONDS) this.#viewers.delete(old);
    this.#viewers.set(key, (counts = { cutOff: 0, turnedAway: 0 }));
    return counts;
  }

  #recordOf(edge: Member, nowMs: number): EdgeRecord {
    const known = this.#records.get(edge.contact.id);
    if (known?.edge === edge) return known;
    // An edge that left on purpose begins afresh, but for the time that it has reported.
    const record: EdgeRecord =
      known?.edge.status === "active"
        ? { ...known, edge, inferred: undefined }
        : {
            edge,
            heardIn: undefined,
            heardAtMs: this.#runningMs(nowMs),
            state: PlayoutTime_State.STARTING,
            history: known?.history ?? new PlayoutHistory(),
            enteredAtMs: -Infinity,
            missedAtMs: -Infinity,
          };
    this.#records.set(edge.contact.id, record);
    return record;
  }
}

/** Whether the end of this session fails a viewer. An outside edge that fails cannot be told from one that is switched off. */
function isExpectedBack(edge: Member): boolean {
  return edge.status === "active" && !isOutside(edge.credential) && isWatching(edge);
}

function isSettled({ state, enteredAtMs, missedAtMs }: EdgeRecord, nowMs: number): boolean {
  const isPlaying = state === PlayoutTime_State.PLAYING && nowMs - enteredAtMs < SETTLED.playedMs;
  return isPlaying && nowMs - missedAtMs >= SETTLED.unharmedMs;
}
