import type { PlayedChannel } from "../../../../proto/generated/halocast/v1/roster.ts";
import { PlayoutTime_State, type Heartbeat } from "../../../../proto/generated/halocast/v1/session.ts";
import type { Credential } from "../../../../common/model/credential.ts";
import type { Member } from "../state/member-table.ts";

/** An edge's continuity covers the present period and the one before it. */
const PERIOD_MS = 40_000;
/** The most blocks that count from one heartbeat, so that no sum outgrows its field. */
const MOST_BLOCKS = 100_000;
/** A stall in a track counts until the edge has said nothing there for this long, as when it has let the track go. */
const STALL_HOLD_MS = 3000;

type Blocks = Pick<PlayedChannel, "onTimeBlocks" | "missedBlocks">;

interface Play {
  sinceMs: number;
  present: Blocks;
  earlier: Blocks;
  /** The edge's memberships of the tracks in which its last heartbeat was stalled. */
  readonly stalledIn: Set<Member>;
}

/** Says how each edge plays a channel, over all of its tracks. The registrars of a channel's tracks share one. */
export class EdgePlays {
  /** By the credential of a session, which the sessions of its renditions have too. */
  readonly #plays = new WeakMap<Credential, Play>();

  /** Takes an edge's heartbeat in any track. */
  count(edge: Member, { counters, playout }: Heartbeat, nowMs: number): void {
    let play = this.#plays.get(edge.credential);
    if (!play)
      this.#plays.set(
        edge.credential,
        (play = { sinceMs: nowMs, present: none(), earlier: none(), stalledIn: new Set() }),
      );
    if (nowMs - play.sinceMs >= PERIOD_MS)
      Object.assign(play, { sinceMs: nowMs, present: none(), earlier: play.present });
    play.present.onTimeBlocks += Math.min(MOST_BLOCKS, counters?.onTimeBlocks ?? 0);
    play.present.missedBlocks += Math.min(MOST_BLOCKS, counters?.missedBlocks ?? 0);
    if (playout?.state === PlayoutTime_State.STALLED) play.stalledIn.add(edge);
    else play.stalledIn.delete(edge);
  }

  /** What a member of track 0 plays. That is nothing while it is idle. */
  of(edge: Member, nowMs: number): PlayedChannel[] {
    const play = this.#plays.get(edge.credential);
    const state = edge.heartbeat?.playout?.state;
    if (!play || !edge.heartbeat || state === PlayoutTime_State.IDLE) return [];
    const { present, earlier, stalledIn } = play;
    for (const member of stalledIn) if (nowMs - member.heardAtMs > STALL_HOLD_MS) stalledIn.delete(member);
    const onTimeBlocks = present.onTimeBlocks + earlier.onTimeBlocks;
    const missedBlocks = present.missedBlocks + earlier.missedBlocks;
    // An edge of the first release reports no state, only its blocks.
    const isPlaying =
      state === undefined ? onTimeBlocks > 0 : state === PlayoutTime_State.PLAYING && stalledIn.size === 0;
    return [{ channel: "", isPlaying, lacksInput: state === PlayoutTime_State.NO_INPUT, onTimeBlocks, missedBlocks }];
  }
}

function none(): Blocks {
  return { onTimeBlocks: 0, missedBlocks: 0 };
}
