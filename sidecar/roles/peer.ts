import { isRented, type Role } from "../../common/model/role.ts";
import { Alarm, now } from "../../common/process/alarm.ts";
import { VERSION } from "../../common/process/version.ts";
import { DISTRIBUTED_TOPOLOGIES } from "../../topologies/distributed/index.ts";
import type { Renewal } from "../certificates/renewal.ts";
import { Peer, type PeerOptions } from "../core/peer/peer.ts";
import { PeerDriver, type PeerPorts } from "../drivers/peer-driver.ts";
import type { Clock, OpenSession, PeerObserver } from "../drivers/ports.ts";
import { SwarmDemand } from "../drivers/swarm-demand.ts";
import { GrpcBlocksClient } from "../grpc/blocks-client.ts";
import { BlocksServer, type Locate } from "../grpc/blocks-server.ts";
import { PeerSessions } from "../grpc/peer-sessions.ts";
import type { SegmentCache } from "../media/playout/segment-cache.ts";
import { observePeer } from "../metrics/peer-observer.ts";
import { Traversal } from "../nat/traversal.ts";
import type { RewindArchive } from "../rewind/archive.ts";
import { EpochKeys } from "../signing/epoch-keys.ts";
import { certificateTrouble } from "./https.ts";
import type { Pod, Running } from "./pod.ts";
import { startRewind, type RunningRewind } from "./rewind.ts";

const SYSTEM_CLOCK: Clock = {
  now,
  after: (delayMs, callback) => {
    const timer = setTimeout(callback, delayMs);
    return () => clearTimeout(timer);
  },
};

/** What an edge, a portal, or a store with a bucket, adds to its peer. */
export interface RoleParts
  extends
    Pick<
      PeerOptions,
      "listed" | "viewerTrouble" | "takeAudience" | "hasHlsViewers" | "playerAccess" | "takeBucketStatus"
    >,
    Pick<PeerPorts, "playout" | "bucket"> {
  readonly observer?: PeerObserver;
  /** Whether an edge has a viewer at first, which it is taken to have by default, and where that viewer begins. */
  readonly isWatched?: boolean;
  readonly lookBackMs?: number | undefined;
  readonly locate?: Locate;
  /** The segments that an edge or a portal serves. */
  readonly segments?: SegmentCache;
}

/** How a peer reaches the source. */
export interface SourceAccess {
  /** The source's host:port. */
  readonly registrar: string;
  readonly openSession: OpenSession;
  readonly renewal: Renewal;
  /** The Kubernetes node that the peer names when it joins. */
  readonly node?: string | undefined;
}

export interface RunningPeer extends Running {
  readonly peer: Peer;
  readonly driver: PeerDriver;
  /** Says whether an edge has a viewer of this swarm. `lookBackMs` is as in `Demand`. It does nothing in another role. */
  readonly setWatched: (isWatched: boolean, lookBackMs?: number) => void;
  /** Absent in an angel or a helper. */
  readonly archive: RewindArchive | undefined;
}

/** Wires the peer that every role has to the pod's sockets, timers, metrics and log. */
export function startPeer(pod: Pod, access: SourceAccess, parts: RoleParts = {}): RunningPeer {
  const { endpoint, metrics, log } = pod;
  const { registrar, openSession, renewal, node = "" } = access;
  const { listed, viewerTrouble, takeBucketStatus, playout, bucket, observer = {}, locate } = parts;
  const swarm = { channel: pod.options.channel, track: 0 };
  const closing = new AbortController();
  const host = endpoint.hostFor(swarm, closing.signal);
  const keys = new EpochKeys();
  const wish = { isWatched: parts.isWatched ?? true, lookBackMs: parts.lookBackMs };
  const demand: SwarmDemand | undefined =
    pod.contact.role === "edge" ? new SwarmDemand(pod.uploadShares, wish, (next) => driver.setDemand(next)) : undefined;
  const peer: Peer = new Peer({
    demand: demand?.current,
    contact: pod.contact,
    node,
    version: VERSION,
    random: Math.random,
    topologies: DISTRIBUTED_TOPOLOGIES,
    listed: listed ?? (() => rewind?.listed() ?? []),
    takeRewindNews: () => rewind?.takeNews(),
    viewerTrouble,
    takeAudience: parts.takeAudience,
    hasHlsViewers: parts.hasHlsViewers,
    playerAccess: parts.playerAccess,
    certificateTrouble: () => certificateTrouble(pod.certificate),
    takeBucketStatus,
    natState: () => ({ natStatus: traversal.natStatus, relays: traversal.relays.map(({ id }) => id) }),
  });
  const traversal: Traversal = new Traversal({
    endpoint,
    swarm,
    metrics,
    log,
    registrar,
    tell: (body) => driver.sendToRegistrar(body),
    senderOf: (signal) => keys.wayToSender(signal, peer.config.strategy?.record) ?? peer.grantedChild(signal.from),
    record: () => peer.config.strategy?.record,
    isRecordSigned: (record) => keys.isRecordSigned(record),
  });
  const connections = traversal.connections.forSwarm(swarm);
  const rewind: RunningRewind | undefined = isRented(pod.contact.role as Role)
    ? undefined
    : startRewind(pod, host, peer, connections, parts.segments);

  let onDrained: (() => void) | undefined;
  const podObserver: PeerObserver = {
    onRegistrarMessage: (message) => {
      traversal.onRegistrarMessage(message);
      if (message.body?.$case === "config") demand?.onConfig(message.body.value);
      if (message.body?.$case !== "denyList") return;
      endpoint.applyDenyList(message.body.value);
      renewal.follow(message.body.value.generation);
    },
    onDrained: () => onDrained?.(),
  };
  const driver = new PeerDriver(peer, (listener) => ({
    clock: SYSTEM_CLOCK,
    alarm: new Alarm(() => listener.advance()),
    openSession,
    parents: new GrpcBlocksClient(connections),
    children: new BlocksServer(host, listener, locate),
    edges: new PeerSessions({ endpoint: host, connections, metrics, keys, listener, relay: () => traversal.relays[0] }),
    keys,
    observers: [podObserver, observePeer(peer, metrics, log), rewind?.observer ?? {}, observer],
    playout,
    bucket,
  }));
  driver.advance();

  return {
    peer,
    driver,
    setWatched: (isWatched, lookBackMs) => demand?.setWatched(isWatched, lookBackMs),
    archive: rewind?.archive,
    get ready() {
      return peer.ready;
    },
    drain: () => {
      driver.leave();
      return new Promise((resolve) => (onDrained = resolve));
    },
    close: () => {
      closing.abort();
      driver.close();
      demand?.close();
      rewind?.archive.close();
      traversal.close();
      renewal.stop();
    },
  };
}
