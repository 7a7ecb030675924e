import type { Report } from "../../../proto/generated/halocast/v1/report.ts";
import { PlayoutTime_State, type Heartbeat, type Pulse } from "../../../proto/generated/halocast/v1/session.ts";
import { InferredPlayout } from "../availability/inferred-playout.ts";
import { PLAYOUT_WINDOW_SECONDS } from "../availability/playout-reporter.ts";
import type { Entry } from "./members/roster.ts";

/** The stalled edges that a report names. */
const MOST_NAMES = 3;
/** Each count of viewers in a heartbeat is read up to this, and each sum is reported up to what a status can hold. */
const MOST_VIEWERS = { anEdge: 100_000, inAll: 2 ** 31 - 1 };
/** An edge has settled when it has reported playing within the first of these, and no missed block within the second. */
const SETTLED = { playedMs: 2000, unharmedMs: 3000 };

interface Second {
  playingMs: number;
  stalledMs: number;
  cutOff: number;
  turnedAway: number;
}

/** What one edge has said in its session. */
interface EdgeRecord {
  state: PlayoutTime_State;
  /** Its time is in the sums up to here. No moment is entered twice, so no edge can weigh more than another. */
  enteredUntilMs: number;
  missedAtMs: number;
  inferred?: InferredPlayout;
}

/** Sums what the edges say of their playout and their viewers, over the last seconds. Times are the source's. */
export class PlayoutWindow {
  readonly #seconds = new Map<number, Second>();
  readonly #records = new WeakMap<Entry, EdgeRecord>();

  /** Enters an edge's heartbeat, which this pulse answers. */
  add(edge: Entry, { playout, viewers, tally }: Heartbeat, pulse: Pulse, latencyMs: number): void {
    const nowMs = pulse.sourceTimeMs;
    const record = this.#recordOf(edge);
    const { state, playingMs, stalledMs } =
      playout ?? (record.inferred ??= new InferredPlayout(nowMs)).infer(tally, pulse, latencyMs);
    record.state = state;
    if (tally?.missedBlocks) record.missedAtMs = nowMs;
    const spanMs = playingMs + stalledMs;
    if (spanMs > 0) {
      this.#spread(Math.max(record.enteredUntilMs, nowMs - spanMs), nowMs, stalledMs / spanMs);
      record.enteredUntilMs = nowMs;
    }
    if (!viewers) return;
    const second = this.#second(Math.floor(nowMs / 1000));
    second.cutOff += Math.min(MOST_VIEWERS.anEdge, viewers.cutOff);
    second.turnedAway += Math.min(MOST_VIEWERS.anEdge, viewers.turnedAway);
  }

  /** Edges that are leaving count in the sums, but their state does not. */
  report(members: Iterable<Entry>, nowMs: number): Pick<Report, "playout" | "viewers"> {
    const recent = [...this.#seconds].flatMap(([key, second]) => (key >= firstSecond(nowMs) ? [second] : []));
    const sum = (field: keyof Second): number => recent.reduce((total, second) => total + second[field], 0);
    const stalled: string[] = [];
    let [unsettledEdges, behind] = [0, 0];
    for (const edge of members) {
      if (edge.role !== "edge" || edge.standing !== "member") continue;
      const record = this.#recordOf(edge);
      if (record.state === PlayoutTime_State.STALLED) stalled.push(edge.contact.id);
      if (!isSettled(record, nowMs)) unsettledEdges++;
      behind += Math.min(MOST_VIEWERS.anEdge, edge.heartbeat?.viewers?.behind ?? 0);
    }
    const capped = (count: number): number => Math.min(MOST_VIEWERS.inAll, count);
    return {
      playout: {
        playingMs: sum("playingMs"),
        stalledMs: sum("stalledMs"),
        stalledEdges: stalled.length,
        stalledNames: stalled.slice(0, MOST_NAMES),
        unsettledEdges,
      },
      viewers: { cutOff: capped(sum("cutOff")), turnedAway: capped(sum("turnedAway")), behind: capped(behind) },
    };
  }

  /** Enters a span in the seconds in which it lay. An edge that rejoins reports its whole outage, most of which is past. */
  #spread(fromMs: number, untilMs: number, stalledShare: number): void {
    for (let key = Math.max(firstSecond(untilMs), Math.floor(fromMs / 1000)); key * 1000 < untilMs; key++) {
      const overlapMs = Math.min(untilMs, (key + 1) * 1000) - Math.max(fromMs, key * 1000);
      const second = this.#second(key);
      second.stalledMs += overlapMs * stalledShare;
      second.playingMs += overlapMs * (1 - stalledShare);
    }
  }

  #second(key: number): Second {
    let second = this.#seconds.get(key);
    if (second) return second;
    for (const old of this.#seconds.keys()) if (old <= key - PLAYOUT_WINDOW_SECONDS) this.#seconds.delete(old);
    this.#seconds.set(key, (second = { playingMs: 0, stalledMs: 0, cutOff: 0, turnedAway: 0 }));
    return second;
  }

  #recordOf(edge: Entry): EdgeRecord {
    let record = this.#records.get(edge);
    if (record) return record;
    record = { state: PlayoutTime_State.STARTING, enteredUntilMs: -Infinity, missedAtMs: -Infinity };
    this.#records.set(edge, record);
    return record;
  }
}

function firstSecond(nowMs: number): number {
  return Math.floor(nowMs / 1000) - PLAYOUT_WINDOW_SECONDS + 1;
}

function isSettled({ state, enteredUntilMs, missedAtMs }: EdgeRecord, nowMs: number): boolean {
  const isPlaying = state === PlayoutTime_State.PLAYING && nowMs - enteredUntilMs < SETTLED.playedMs;
  return isPlaying && nowMs - missedAtMs >= SETTLED.unharmedMs;
}
