import { isOutside } from "../../common/model/credential.ts";
import { now } from "../../common/process/alarm.ts";
import { onlyNearby } from "../media/playout/answers.ts";
import { isInStream } from "../media/playout/live-stream.ts";
import { playerRoutes } from "../media/playout/player-routes.ts";
import { Pusher } from "../media/playout/pusher.ts";
import type { EdgeStats } from "../player/stats.js";
import { keepHeapSmall } from "./heap.ts";
import type { Pod, Running } from "./pod.ts";
import { servePlayers, type PlayerOptions, type ServingPlayers } from "./serve-players.ts";

const HEAP_REVIEW_MS = 2000;

export interface EdgeOptions extends PlayerOptions {
  /** Makes an outside edge answer HTTP from public addresses too. */
  readonly servePublic?: boolean | undefined;
}

/** Starts an edge: a peer that serves players, pushes the stream to set-top boxes, and has a diagnostic page. */
export function startEdge(pod: Pod, options: EdgeOptions): Running {
  const pushed = pod.metrics.counter("pushed");
  const pusher = new Pusher({
    sent: () => pushed.labels("sent").inc(),
    failed: (url, cause) => {
      pushed.labels("failed").inc();
      if (cause) pod.log.warn({ url, cause }, "cannot push the stream");
    },
  });
  const tuneHeap = (bitrateBps: number): void => keepHeapSmall(bitrateBps, pod.certificate ? pod.httpDrain.busy : 0);
  const serving: ServingPlayers = servePlayers(pod, options, {
    onRegistrarMessage: ({ body }) => body?.$case === "config" && tuneHeap(body.value.bitrateBps),
    onPlay: (block) => {
      if (isInStream(block)) pusher.play(block.payload, peer.deadlineOf(block, now()), peer.config.pushUrls);
    },
  });
  const { peer, playout, recent } = serving;
  const tuning = pod.certificate && setInterval(() => tuneHeap(peer.config.bitrateBps), HEAP_REVIEW_MS).unref();

  if (isOutside(options.invitation) && !options.servePublic) pod.handlers.unshift(onlyNearby);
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
    get ready() {
      return serving.ready;
    },
    drain: serving.drain,
    close: () => {
      serving.close();
      pusher.close();
      clearInterval(tuning);
    },
  };
}
