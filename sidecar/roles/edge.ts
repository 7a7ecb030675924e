import type { Welcome } from "../../proto/generated/halocast/v1/session.ts";
import { EdgeBucket } from "../bucket/edge-bucket.ts";
import { BucketReader } from "../bucket/reader.ts";
import { onlyNearby } from "../media/playout/answers.ts";
import { isInStream } from "../media/playout/live-stream.ts";
import { playerRoutes } from "../media/playout/player-routes.ts";
import { Playout } from "../media/playout/playout.ts";
import { Pusher } from "../media/playout/pusher.ts";
import { RecentDelivery } from "../media/playout/recent-delivery.ts";
import { PlaybackTokens } from "../media/playout/playback-tokens.ts";
import type { EdgeStats } from "../player/stats.js";
import { PLAYOUT_STATES, type PlayoutState } from "../../common/model/playout-clock.ts";
import { isOutside } from "../../common/model/credential.ts";
import { now } from "../../common/process/alarm.ts";
import { keepHeapSmall } from "./heap.ts";
import { startMember, type MemberOptions } from "./member.ts";
import type { RunningPeer } from "./peer.ts";
import type { Pod, Running } from "./pod.ts";
import { streamProbe } from "../media/playout/stream-probe.ts";
import { ViewerHandover } from "../media/playout/viewer-handover.ts";
import type { ViewerScope } from "../../common/model/viewer-scope.ts";

/** The longest that an edge that joins a running stream waits for a keyframe before it is ready. Some streams show none. */
const KEYFRAME_WAIT_MS = 4000;
/** A stream is running if it has had a block within this time. */
const LIVE_MS = 1000;

export interface EdgeOptions extends MemberOptions {
  /** Makes an outside edge answer HTTP from public addresses too. */
  readonly servePublic?: boolean | undefined;
  /** The edges with which a Service makes this one share its viewers, if any. */
  readonly sharesViewers?: ViewerScope | undefined;
}

/** Starts an edge: a peer whose blocks go on to players. */
export function startEdge(pod: Pod, options: EdgeOptions): Running {
  const { metrics, endpoint } = pod;
  const dropped = metrics.counter("droppedViewers");
  const refused = metrics.counter("refusedViewers");
  let turnedAway = 0;
  const playout = new Playout(
    () => dropped.inc(),
    (shortage) => {
      turnedAway++;
      refused.labels(shortage).inc();
    },
  );
  const handover = new ViewerHandover(options.sharesViewers, playout, pod.httpDrain);
  const recent = new RecentDelivery();
  const pushed = metrics.counter("pushed");
  const pusher = new Pusher({
    sent: () => pushed.labels("sent").inc(),
    failed: (url, cause) => {
      pushed.labels("failed").inc();
      if (cause) pod.log.warn({ url, cause }, "cannot push the stream");
    },
  });

  const playbackTokens = new PlaybackTokens({
    key: () => (peer.config.latencyMs > 0 ? peer.config.playbackKey : undefined),
    isRevoked: (id) => endpoint.authoriser.isRevoked(id),
  });

  const reader = new BucketReader((failure) =>
    metrics.bucketRequests.labels("read", failure ? "error" : "success").inc(),
  );
  const bucket = new EdgeBucket(reader, pod.log, () => peer.config.latencyMs);

  let awaitsKeyframeUntilMs: number | undefined;
  const { peer, drain, close }: RunningPeer = startMember(pod, options, {
    observer: {
      onRegistrarMessage: ({ body }) => {
        if (body?.$case === "welcome") {
          awaitsKeyframeUntilMs ??= isLive(body.value) ? now() + KEYFRAME_WAIT_MS : 0;
          handover.onWelcome(body.value.hlsViewers, now());
        }
        if (body?.$case !== "config") return;
        playbackTokens.wake();
        keepHeapSmall(peer.config.bitrateBps);
      },
      onBlock: ({ payload }, { role }) => recent.received(role, payload.length, now()),
    },
    bucket,
    takeBucketStatus: () => ({ writes: 0, problem: bucket.problem }),
    listed: () => playout.listed,
    hasHlsViewers: () => handover.hasSharedViewers,
    viewerTrouble: () => ({ cutOff: playout.viewersCutOff, turnedAway, behind: playout.viewersFarBehind }),
    playout: (event) => {
      if (event.type === "lose") {
        metrics.blocks.labels("lost").inc(event.blocks);
        recent.lost(event.blocks, now());
        return playout.lose();
      }
      metrics.blocks.labels(event.outcome).inc();
      metrics.delay.observe(event.delayMs / 1000);
      recent.played(event.delayMs, event.outcome === "on_time", now());
      const { block } = event;
      playout.play(block, peer.config);
      if (playout.hasKeyframe) awaitsKeyframeUntilMs = 0;
      if (isInStream(block)) pusher.play(block.payload, peer.deadlineOf(block, now()), peer.config.pushUrls);
    },
  });

  metrics.gauge("viewers", () => playout.viewers);
  metrics.gauge("playout", () => {
    const totalsMs = peer.playoutClockAt(now()).totalsAt(now());
    return PLAYOUT_STATES.map((state) => [{ state }, totalsMs[state] / 1000]);
  });
  const stateNow = (): PlayoutState => peer.playoutClockAt(now()).stateAt(now());
  const probe = streamProbe(stateNow);
  const isNearbyOnly = isOutside(options.invitation) && !options.servePublic;
  pod.handlers.unshift(...(isNearbyOnly ? [onlyNearby] : []), probe, playbackTokens.check, playout.routes);
  pod.handlers.push(
    ...playerRoutes((): EdgeStats => ({
      channel: pod.options.channel,
      edge: pod.options.id,
      zone: endpoint.identity.credential?.zone || (peer.config.site?.zone ?? ""),
      uploadBps: peer.config.uploadBps,
      latencyMs: peer.config.latencyMs,
      children: peer.children,
      obstacle: playout.obstacle,
      ...recent.summary(now()),
    })),
  );
  return {
    get ready() {
      return (
        peer.ready && now() >= (awaitsKeyframeUntilMs ?? 0) && !handover.isFilling(stateNow() !== "no_input", now())
      );
    },
    // The edge stays ready until it leaves the swarm. A Service then still uses it while it has no other edge to offer.
    drain: () => handover.drain().then(drain),
    close: () => {
      close();
      playout.close();
      pusher.close();
      playbackTokens.close();
    },
  };
}

function isLive({ heartbeatAck }: Welcome): boolean {
  return heartbeatAck?.head !== undefined && heartbeatAck.sourceTimeMs - heartbeatAck.head.timestampMs < LIVE_MS;
}
