import { Participation } from "../../../../proto/generated/halocast/v1/demand.ts";
import type { Head, Resumption } from "../../../../proto/generated/halocast/v1/session.ts";
import { retentionOf } from "../../../../common/model/peer-timing.ts";
import { isLending, isWatching, type Member, type MemberTable } from "../state/member-table.ts";
import type { Outbox } from "../state/outbox.ts";
import type { Tuning } from "../tuning/tuning.ts";
import type { ConfigPush } from "./config-push.ts";
import type { LogPosition } from "./log-position.ts";

/** A waking edge is not sent back to blocks that its last resort will drop within this time. */
const FETCH_MARGIN_MS = 1000;

interface Deps {
  readonly members: MemberTable;
  readonly outbox: Outbox;
  readonly tuning: Tuning;
  readonly log: LogPosition;
  readonly configPush: ConfigPush;
}

/** Decides which edges watch, lend or are idle, and tells an edge that wakes where to start. */
export class Participations {
  readonly #deps: Deps;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** Takes an edge that has joined. One that is not playing yet counts as idle, so that it is woken if it is watched. */
  joined(member: Member, resumption: Resumption | undefined, nowMs: number): void {
    const { members, tuning } = this.#deps;
    const needsWake = resumption ? resumption.isIdle : tuning.settings.onDemand !== undefined;
    if (member.demand && needsWake) members.setParticipation(member, Participation.IDLE, nowMs);
  }

  /** Follows an edge's demand, and returns whether it has just stopped watching. `start` gives its feeds' first block. */
  review(member: Member, start: () => Head, nowMs: number): boolean {
    const { members, outbox, tuning, log, configPush } = this.#deps;
    const { onDemand, latencyMs } = tuning.settings;
    const { demand } = member;
    const isWatched = !onDemand || !demand || demand.isWatched || configPush.isPushing(member);
    if (isWatched === isWatching(member)) return false;
    members.setParticipation(member, isWatched ? Participation.WATCHING : Participation.IDLE, nowMs);
    if (!isWatched) return true;
    const { ageMs } = retentionOf(members.store ? "store" : "source", latencyMs);
    // An edge without a viewer goes back to nothing, since an edit of the delivery wakes all such edges at once.
    const keptMs = demand?.isWatched ? ageMs - FETCH_MARGIN_MS : 0;
    outbox.tell(member, { $case: "wake", value: log.wake(start(), demand?.lookBackMs, keptMs, nowMs) });
    return false;
  }

  /** Notes whether an edge that does not watch has been given something to pass on, and tells it of a change. */
  setLending(member: Member, lends: boolean, nowMs: number): void {
    const { members, configPush } = this.#deps;
    if (isWatching(member) || lends === isLending(member) || !members.has(member)) return;
    members.setParticipation(member, lends ? Participation.LENDING : Participation.IDLE, nowMs);
    configPush.send(member);
  }
}
