import type { PlayedChannel } from "../../../../proto/generated/halocast/v1/roster.ts";
import { PlayoutTime_State, type Heartbeat } from "../../../../proto/generated/halocast/v1/session.ts";
import { invitationEndOf } from "../../../../common/model/credential.ts";
import { Roster } from "../../protocol/roster.ts";
import type { Uplinks } from "../bandwidth/uplinks.ts";
import { PerMember, type Member, type MemberTable } from "../state/member-table.ts";
import { siteOf } from "../state/sites.ts";
import type { Tuning } from "../tuning/tuning.ts";

const REVIEW_MS = 2000;
/** An edge's continuity covers the present period and the one before it. */
const PERIOD_MS = 40_000;
/** The most blocks that count from one heartbeat, so that no sum outgrows its field. */
const MOST_BLOCKS = 100_000;

type Blocks = Pick<PlayedChannel, "onTimeBlocks" | "missedBlocks">;

interface Deps {
  readonly members: MemberTable;
  readonly tuning: Tuning;
  readonly uplinks: Uplinks;
}

/** Keeps a channel's roster up to date with its members. */
export class RosterFeed {
  readonly roster: Roster;
  readonly #deps: Deps;
  readonly #blocks = new PerMember(({ joinedAtMs }) => ({ sinceMs: joinedAtMs, present: none(), earlier: none() }));
  /** The edges that were members at the last review. */
  #edges: Member[] = [];
  #reviewAtMs = 0;

  constructor(deps: Deps, instance: string) {
    this.#deps = deps;
    this.roster = new Roster(instance);
  }

  count(edge: Member, { counters }: Heartbeat, nowMs: number): void {
    const blocks = this.#blocks.of(edge);
    if (nowMs - blocks.sinceMs >= PERIOD_MS)
      Object.assign(blocks, { sinceMs: nowMs, present: none(), earlier: blocks.present });
    blocks.present.onTimeBlocks += Math.min(MOST_BLOCKS, counters?.onTimeBlocks ?? 0);
    blocks.present.missedBlocks += Math.min(MOST_BLOCKS, counters?.missedBlocks ?? 0);
  }

  review(nowMs: number): void {
    if (nowMs < this.#reviewAtMs) return;
    this.#reviewAtMs = nowMs + REVIEW_MS;
    const { members, tuning, uplinks } = this.#deps;
    for (const { contact, status, heardAtMs } of this.#edges)
      if (!members.byId(contact.id)) this.roster.left(contact.id, status !== "active", heardAtMs);
    this.#edges = [...members].filter(({ role }) => role === "edge");
    for (const edge of this.#edges) {
      const present = {
        id: edge.contact.id,
        zone: siteOf(edge, tuning.settings).zone,
        host: edge.host,
        node: edge.node,
        uploadBps: uplinks.usableBps(edge),
        invitedUntilMs: invitationEndOf(edge.credential),
        reported: { version: edge.version, nat: edge.position.nat, plays: this.#playsOf(edge) },
      };
      this.roster.update(present, nowMs);
    }
  }

  #playsOf(edge: Member): PlayedChannel[] {
    const { present, earlier } = this.#blocks.of(edge);
    const onTimeBlocks = present.onTimeBlocks + earlier.onTimeBlocks;
    const missedBlocks = present.missedBlocks + earlier.missedBlocks;
    const state = edge.heartbeat?.playout?.state;
    if (!edge.heartbeat || state === PlayoutTime_State.IDLE) return [];
    // An edge of the first release reports no state, only its blocks.
    const isPlaying = state === undefined ? onTimeBlocks > 0 : state === PlayoutTime_State.PLAYING;
    return [{ channel: "", isPlaying, lacksInput: state === PlayoutTime_State.NO_INPUT, onTimeBlocks, missedBlocks }];
  }
}

function none(): Blocks {
  return { onTimeBlocks: 0, missedBlocks: 0 };
}
