import { channelPath } from "../../common/model/pool.ts";
import type { SiteCounts } from "../../proto/generated/halocast/v1/audience.ts";
import type { Block } from "../../proto/generated/halocast/v1/block.ts";
import type { PlayerAccess } from "../../proto/generated/halocast/v1/portal.ts";
import type { PeerConfig, Welcome } from "../../proto/generated/halocast/v1/session.ts";
import type { Handler } from "../../common/http/routing.ts";
import { isOutside } from "../../common/model/credential.ts";
import { PLAYOUT_STATES, type PlayoutState } from "../../common/model/playout-clock.ts";
import type { ViewerScope } from "../../common/model/viewer-scope.ts";
import { now } from "../../common/process/alarm.ts";
import { ownHostIn } from "../../common/tls/server-certificate.ts";
import { EdgeBucket } from "../bucket/edge-bucket.ts";
import { BucketReader } from "../bucket/reader.ts";
import type { Peer } from "../core/peer/peer.ts";
import type { PeerObserver } from "../drivers/ports.ts";
import type { OnDemandPlayout } from "../media/on-demand/on-demand-playout.ts";
import { TAKES_ALL } from "../media/playout/player-demand.ts";
import { PlaybackTokens, type TokenPolicy } from "../media/playout/playback-tokens.ts";
import { Playout } from "../media/playout/playout.ts";
import { RecentDelivery } from "../media/playout/recent-delivery.ts";
import { speedTest } from "../media/playout/speed-test.ts";
import { streamProbe } from "../media/playout/stream-probe.ts";
import { ViewerHandover } from "../media/playout/viewer-handover.ts";
import { startMember, type MemberOptions, type RunningMember } from "./member.ts";
import { playOnDemand, playoutStateOf } from "./on-demand.ts";
import type { Pod, Running } from "./pod.ts";

/** The longest that a pod that joins a running stream waits for a keyframe before it is ready. Some streams show none. */
const KEYFRAME_WAIT_MS = 4000;
/** A stream is running if it has had a block within this time. */
const LIVE_MS = 1000;

export interface PlayerOptions extends MemberOptions {
  /** The pods with which a Service makes this one share its viewers, if any. */
  readonly sharesViewers?: ViewerScope | undefined;
}

/** What an edge or a portal adds to the serving of players. */
export interface PlayerParts extends Pick<PeerObserver, "onRegistrarMessage">, Pick<TokenPolicy, "isOpen"> {
  /** Routes that see a request after its token has been checked, and before the stream's own routes do. */
  readonly routes?: Handler;
  readonly onPlay?: (block: Block) => void;
  /** Takes the blocks that may be in the continuous stream. On a thin link, those are of a lower variant. */
  readonly onStream?: (block: Block) => void;
  /** Whether viewers get a slate in place of the stream. */
  readonly isOnSlate?: () => boolean;
  /** The key for playback tokens until the registrar gives it. */
  readonly rememberedKey?: () => string | undefined;
  readonly onConfig?: (config: PeerConfig) => void;
  readonly onRewindChange?: () => void;
  /** Takes what viewers' pages have reported since the last heartbeat. */
  readonly takeReported?: () => SiteCounts[];
}

export interface ServingPlayers extends Running {
  readonly peer: Peer;
  readonly playout: Playout;
  readonly recent: RecentDelivery;
  /** Whether /live.ts has the whole programme. It is known while the pod takes no block, too. */
  readonly hasStream: boolean;
  /** Whether the pod takes the channel now. One that is delivered on demand needs a viewer within the linger, or a push. */
  readonly isWatched: boolean;
  /** The state of the playout, over all the tracks that the pod takes. */
  readonly state: PlayoutState;
}

/** Starts a peer whose blocks go on to players. An edge and a portal are both built on it. */
export function servePlayers(pod: Pod, options: PlayerOptions, parts: PlayerParts): ServingPlayers {
  const { metrics, endpoint } = pod;
  const dropped = metrics.counter("droppedViewers");
  const refused = metrics.counter("refusedViewers");
  let turnedAway = 0;
  const playout = new Playout({
    onViewerDropped: () => dropped.inc(),
    onViewerRefused: (shortage) => {
      turnedAway++;
      refused.labels(shortage).inc();
    },
    guard: pod.guard,
  });
  const handover = new ViewerHandover(options.sharesViewers, playout, pod.httpDrain);
  const recent = new RecentDelivery();

  const playbackTokens = new PlaybackTokens(
    {
      key: () => (peer.config.latencyMs > 0 ? peer.config.playbackKey : parts.rememberedKey?.()),
      isRevoked: (id) => endpoint.authoriser.isRevoked(id, pod.options.channel),
      isOpen: parts.isOpen,
    },
    pod.guard,
  );

  const reader = new BucketReader((failure) =>
    metrics.bucketRequests.labels("read", failure ? "error" : "success").inc(),
  );
  const bucket = new EdgeBucket(reader, pod.log, () => peer.config.latencyMs);

  let awaitsKeyframeUntilMs: number | undefined;
  let isStopping = false;
  /** Present in an edge while its channel is delivered on demand. */
  let onDemand: OnDemandPlayout | undefined;
  const stateNow = (): PlayoutState => playoutStateOf(member);
  const hasFilled = (): boolean =>
    now() >= (awaitsKeyframeUntilMs ?? 0) && !handover.isFilling(stateNow() !== "no_input", now());
  const isReady = (): boolean => peer.ready && (onDemand !== undefined || hasFilled());
  const followDelivery = (): void => {
    const isOnDemand = peer.config.onDemand !== undefined && pod.contact.role === "edge";
    if (isOnDemand === (onDemand !== undefined)) return onDemand?.follow();
    onDemand?.close();
    onDemand = isOnDemand ? playOnDemand(pod, member, playout, (block) => parts.onStream?.(block)) : undefined;
    playout.setDemand(onDemand ?? TAKES_ALL);
    onDemand?.onCatalogue(member.tracks.catalogue);
  };
  const playerAccess = (): PlayerAccess => ({
    httpPort: pod.ports.http,
    path: pod.options.pool ? channelPath(pod.options.channel) : undefined,
    ...httpsAccess(pod, options, localHost()),
    room: isReady() && !isStopping ? playout.room : 0,
  });

  const member: RunningMember = startMember(pod, options, {
    isWatched: false,
    onCatalogue: (catalogue) => onDemand?.onCatalogue(catalogue),
    observer: {
      onRegistrarMessage: (message) => {
        const { body } = message;
        if (body?.$case === "welcome") {
          awaitsKeyframeUntilMs ??= isLive(body.value) ? now() + KEYFRAME_WAIT_MS : 0;
          handover.onWelcome(body.value.hlsViewers, now());
        }
        parts.onRegistrarMessage?.(message);
        if (body?.$case !== "config") return;
        parts.onConfig?.(peer.config);
        followDelivery();
        playbackTokens.wake();
      },
      onBlock: ({ payload }, { role }, isNew) => {
        recent.received(role, payload.length, now());
        onDemand?.onBytes(payload.length, isNew);
      },
    },
    bucket,
    takeBucketStatus: () => ({ writes: 0, problem: bucket.problem }),
    listed: () => playout.listed,
    segments: playout.segments,
    hasHlsViewers: () => handover.hasSharedViewers,
    playerAccess,
    takeAudience: () => {
      const [served, reported] = [playout.counter.take(), parts.takeReported?.() ?? []];
      return served.length + reported.length > 0 ? { served, reported } : undefined;
    },
    viewerTrouble: () => ({ cutOff: playout.viewersCutOff, turnedAway, behind: playout.viewersFarBehind }),
    playout: (event, track) => {
      if (event.type === "lose") {
        metrics.blocks.labels("lost").inc(event.blocks);
        recent.lost(event.blocks, now());
        return onDemand ? onDemand.onPlayout(event, track) : playout.lose();
      }
      metrics.blocks.labels(event.outcome).inc();
      metrics.delay.observe(event.delayMs / 1000);
      recent.played(event.delayMs, event.outcome === "on_time", now());
      if (onDemand) {
        onDemand.onPlayout(event, track);
      } else {
        playout.play(event.block, peer.config);
        parts.onStream?.(event.block);
      }
      if (playout.hasKeyframe) awaitsKeyframeUntilMs = 0;
      parts.onPlay?.(event.block);
    },
  });

  const { peer, archive, drain, close, localHost } = member;
  if (archive) playout.rewindFrom(archive, parts.onRewindChange);

  metrics.gauge("viewers", () => playout.viewers);
  metrics.gauge("players", () =>
    Object.entries(playout.counter.viewers).map(([protocol, count]) => [{ protocol }, count]),
  );
  metrics.gauge("ceiling", () => (onDemand && onDemand.ceilingBps < Infinity ? onDemand.ceilingBps / 8 : 0));
  metrics.gauge("served", () => playout.counter.servedBytes);
  metrics.gauge("playout", () => {
    const totalsMs = member.tracks.playoutTotalsAt(now());
    return PLAYOUT_STATES.map((state) => [{ state }, totalsMs[state] / 1000]);
  });
  pod.handlers.unshift(
    streamProbe(() => (parts.isOnSlate?.() ? "slate" : stateNow())),
    playout.counter.countBytes,
    playbackTokens.check,
    ...(parts.routes ? [parts.routes] : []),
    playout.routes,
    speedTest(() => playout.room > 0),
  );
  return {
    peer,
    playout,
    recent,
    get hasStream() {
      return playout.hasStream && !member.tracks.catalogue.lacksStream;
    },
    get isWatched() {
      return onDemand?.isWatched ?? true;
    },
    get state() {
      return stateNow();
    },
    get ready() {
      return isReady();
    },
    // The pod stays ready until it leaves the swarm. A Service then still uses it while it has no other to offer.
    drain: () => {
      isStopping = true;
      return handover.drain().then(drain);
    },
    close: () => {
      onDemand?.close();
      close();
      playout.close();
      playbackTokens.close();
    },
  };
}

/** How players reach the pod over HTTPS. An outside edge's certificate is its own, and any other pod's is shared. */
function httpsAccess(
  pod: Pod,
  { invitation }: MemberOptions,
  localHost: string,
): Pick<PlayerAccess, "httpsPort" | "httpsHost"> {
  const certificate = pod.certificate?.usable;
  if (!certificate) return { httpsPort: 0, httpsHost: "" };
  const httpsHost = ownHostIn(certificate, localHost, !isOutside(invitation));
  return { httpsPort: pod.ports.https ?? 0, httpsHost };
}

function isLive({ heartbeatAck }: Welcome): boolean {
  return heartbeatAck?.head !== undefined && heartbeatAck.sourceTimeMs - heartbeatAck.head.timestampMs < LIVE_MS;
}
