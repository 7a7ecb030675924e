// Wires a channel's slate to an edge's playout, its pushes, its metrics and its log.
import { now } from "../../common/process/alarm.ts";
import type { Pusher } from "../media/playout/pusher.ts";
import type { PlaylistShape } from "../media/playout/slate-playlists.ts";
import { Slate, type SlateHost } from "../media/slate/slate.ts";
import type { Pod } from "./pod.ts";
import type { ServingPlayers } from "./serve-players.ts";

/** What an edge must know of a channel to play its slate with no source in reach. It outlasts the process. */
export interface ChannelMemory {
  /** As in PeerConfig. It is absent until the edge has joined the channel once. */
  readonly playbackKey?: string | undefined;
  readonly pushUrls: readonly string[];
  readonly shape: PlaylistShape;
}

export function emptyMemory(): ChannelMemory {
  return { pushUrls: [], shape: { ladder: "", targetDurationMs: 0 } };
}

/** What a pool's edge gives a channel for its slate. */
export interface SlateParts extends Pick<SlateHost, "file"> {
  memory(): ChannelMemory;
  remember(news: Partial<ChannelMemory>): void;
}

export function startSlate(
  pod: Pod,
  parts: SlateParts,
  serving: ServingPlayers,
  { pusher, sharesViewers }: { pusher: Pusher; sharesViewers: boolean },
): Slate {
  const slate = new Slate({
    playout: serving.playout,
    sharesViewers,
    file: () => parts.file(),
    state: () => serving.state,
    get shape() {
      return parts.memory().shape;
    },
    set shape(shape) {
      parts.remember({ shape });
    },
    hasPushes: () => parts.memory().pushUrls.length > 0,
    push: (payload) => pusher.play(payload, now(), parts.memory().pushUrls),
    onProblem: (reason) => pod.log.warn({ reason }, "could not play the channel's slate if the edge were cut off"),
  });
  pod.metrics.gauge("slateReady", () => (parts.file() === undefined ? [] : [[{}, Number(slate.isReady)]]));
  return slate;
}
