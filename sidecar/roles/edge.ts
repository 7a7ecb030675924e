import { channelBitrateIn } from "../../common/model/peer-config.ts";
import { isOutside } from "../../common/model/credential.ts";
import { now } from "../../common/process/alarm.ts";
import { onlyNearby } from "../media/playout/answers.ts";
import { isInStream } from "../media/playout/live-stream.ts";
import { playerRoutes } from "../media/playout/player-routes.ts";
import { Pusher } from "../media/playout/pusher.ts";
import type { Slate } from "../media/slate/slate.ts";
import type { EdgeStats } from "../player/stats.js";
import { followLoad } from "./heap.ts";
import type { Pod, Running } from "./pod.ts";
import { servePlayers, type PlayerOptions, type ServingPlayers } from "./serve-players.ts";
import { startSlate, type SlateParts } from "./slate.ts";

export interface EdgeOptions extends PlayerOptions {
  /** Makes an outside edge answer HTTP from public addresses too. */
  readonly servePublic?: boolean | undefined;
}

/** One channel on an edge. */
export interface EdgeChannel extends ServingPlayers {
  readonly playedBytes: number;
  /** Present on a pool's edge, also while the channel names no slate. */
  readonly slate: Slate | undefined;
}

/** Starts an edge of one channel. */
export function startEdge(pod: Pod, options: EdgeOptions): Running {
  const channel = carryChannel(pod, options);
  const stopFollowing = followLoad(pod, () => channelBitrateIn(channel.peer.config));
  guardOutside(pod, options);
  return {
    get ready() {
      return channel.ready;
    },
    drain: channel.drain,
    close: () => {
      channel.close();
      stopFollowing();
    },
  };
}

/** Keeps an outside edge from answering public addresses. Must be called after all other handlers have been added. */
export function guardOutside(pod: Pod, { invitation, servePublic }: EdgeOptions): void {
  if (isOutside(invitation) && !servePublic) pod.handlers.unshift(onlyNearby);
}

/** Starts a peer that serves players, pushes the stream to set-top boxes, and has a diagnostic page. */
export function carryChannel(pod: Pod, options: EdgeOptions, ofSlate?: SlateParts): EdgeChannel {
  const pushed = pod.metrics.counter("pushed");
  const pusher = new Pusher(
    {
      sent: () => pushed.labels("sent").inc(),
      failed: (url, cause) => {
        pushed.labels("failed").inc();
        if (cause) pod.log.warn({ url, cause }, "cannot push the stream");
      },
    },
    pod.guard,
  );
  let playedBytes = 0;
  const serving: ServingPlayers = servePlayers(pod, options, {
    onPlay: (block) => {
      playedBytes += block.payload.length;
      slate?.onLive();
    },
    isOnSlate: () => slate?.isOn === true,
    rememberedKey: () => (ofSlate?.file() ? ofSlate.memory().playbackKey : undefined),
    onConfig: ({ playbackKey, pushUrls }) => ofSlate?.remember({ playbackKey, pushUrls }),
    onStream: (block) => {
      if (isInStream(block) && !slate?.isOn)
        pusher.play(block.payload, peer.deadlineOf(block, now()), peer.config.pushUrls);
    },
  });
  const { peer, playout, recent } = serving;
  const slate: Slate | undefined =
    ofSlate && startSlate(pod, ofSlate, serving, { pusher, sharesViewers: options.sharesViewers === "cluster" });

  pod.handlers.push(
    ...playerRoutes((): EdgeStats => ({
      channel: pod.options.channel,
      edge: pod.options.id,
      zone: pod.endpoint.identity.credential?.zone || (peer.config.site?.zone ?? ""),
      uploadBps: peer.config.uploadBps,
      latencyMs: peer.config.latencyMs,
      children: peer.children,
      obstacle: playout.obstacle,
      ...recent.summary(now()),
    })),
  );
  return {
    ...serving,
    slate,
    get ready() {
      return serving.ready;
    },
    get hasStream() {
      return serving.hasStream;
    },
    get isWatched() {
      return serving.isWatched;
    },
    get state() {
      return serving.state;
    },
    get playedBytes() {
      return playedBytes;
    },
    close: () => {
      slate?.close();
      serving.close();
      pusher.close();
    },
  };
}
