import type { Block } from "../../proto/generated/halocast/v1/block.ts";
import type { ReplayRequest } from "../../proto/generated/halocast/v1/rewind.ts";
import type { PlayoutClock, PlayoutState } from "../../common/model/playout-clock.ts";
import { now } from "../../common/process/alarm.ts";
import { OnDemandPlayout } from "../media/on-demand/on-demand-playout.ts";
import type { Playout } from "../media/playout/playout.ts";
import { replay, type Replaying } from "../rewind/replay.ts";
import type { RunningPeer } from "./peer.ts";
import type { Pod } from "./pod.ts";

/** Wires the playout of an edge that takes only what is watched to the edge's peers, its metrics and its log. */
export function playOnDemand(
  pod: Pod,
  member: RunningPeer,
  playout: Playout,
  onStream: (block: Block) => void,
): OnDemandPlayout {
  const { peer, tracks, archive, rewindClient: client } = member;
  const clock = (): PlayoutClock => peer.playoutClockAt(now());
  const ask = async (
    request: ReplayRequest,
    signal: AbortSignal,
    onProgress: Replaying["onProgress"],
  ): Promise<Block[]> => {
    const onBytes: Replaying["onBytes"] = ({ role }, bytes) => {
      pod.metrics.received.labels(role).inc(bytes);
      onDemand.onBytes(bytes);
    };
    return client ? replay({ client, from: peer.config.lastResorts, onBytes, onProgress }, request, signal) : [];
  };
  const onDemand: OnDemandPlayout = new OnDemandPlayout(playout, {
    config: () => peer.config,
    take: (isWatched, renditions, needsEntry) => {
      if (isWatched) archive?.reload();
      member.setWatched(isWatched, 0);
      tracks.setWatched(renditions, needsEntry ? 0 : undefined);
    },
    canPlay: () => {
      const state = playoutStateOf(member);
      return state === "no_input" ? clock().lacksOnlyRendition : state === "playing" || state === "idle";
    },
    // A track that is stalled has no fillers either, so its silence says nothing of the origin.
    onSilence: (isSilent) => clock().setLacksRendition(isSilent && !statesOf(tracks).includes("stalled")),
    ageOf: (block) => now() + peer.config.latencyMs - peer.deadlineOf(block, now()),
    fetchEarlier: (track, { before, segments }, signal, onProgress) =>
      before.sequence > 0
        ? ask({ track, log: before.epoch, before: before.sequence, segments }, signal, onProgress)
        : Promise.resolve([]),
    probe: (track, { rateBps, maxBytes }, onBytes, signal) =>
      ask({ track, log: 0, before: 0, segments: 3, rateBps, maxBytes }, signal, onBytes),
    onStream,
    guard: pod.guard,
    onCeiling: (ceilingBps, hasFallen) => {
      // Seconds of the old variant wait in the senders' sockets, and the new one's blocks would queue behind them.
      if (hasFallen) member.resetConnections();
      if (ceilingBps === Infinity) pod.log.info("the link carries every variant again");
      else
        pod.log.warn({ ceilingBps }, "the link is too thin for the variants above this BANDWIDTH; serving a lower one");
    },
  });
  return onDemand;
}

/**
 * The state of a pod's playout, over all the tracks that it takes. An edge that is just waking counts as idle, since it
 * can play, and a load balancer must not take it away from its first viewer.
 */
export function playoutStateOf({ peer, tracks }: Pick<RunningPeer, "peer" | "tracks">): PlayoutState {
  const states = statesOf(tracks);
  const [state = "starting"] = states;
  if (state !== "no_input" && states.includes("stalled")) return "stalled";
  return state === "starting" && peer.config.onDemand && peer.ready ? "idle" : state;
}

/** The state of each track that is taken, with that of track 0 first. */
function statesOf({ main, taken }: RunningPeer["tracks"]): PlayoutState[] {
  return [main, ...taken].map(({ driver }) => driver.peer.playoutClockAt(now()).stateAt(now()));
}
