import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import { Alarm, now } from "../../common/process/alarm.ts";
import { DISTRIBUTED_TOPOLOGIES } from "../../topologies/distributed/index.ts";
import { Peer } from "../core/peer/peer.ts";
import type { PeerOptions } from "../core/peer/peer-options.ts";
import { PeerDriver, type PeerPorts } from "../drivers/peer-driver.ts";
import type { Clock, PeerObserver } from "../drivers/ports.ts";
import type { TrackPeer, TrackWiring } from "../drivers/track-set.ts";
import { GrpcBlocksClient } from "../grpc/blocks-client.ts";
import { BlocksServer, type Locate } from "../grpc/blocks-server.ts";
import type { Connections } from "../grpc/connections.ts";
import { PeerSessions } from "../grpc/peer-sessions.ts";
import { observePeer } from "../metrics/peer-observer.ts";
import { EpochKeys } from "../signing/epoch-keys.ts";
import type { Pod } from "./pod.ts";

const SYSTEM_CLOCK: Clock = {
  now,
  after: (delayMs, callback) => {
    const timer = setTimeout(callback, delayMs);
    return () => clearTimeout(timer);
  },
};

/** What a track's peer is given by its channel. */
export interface TrackParts extends Pick<PeerPorts, "playout" | "bucket"> {
  readonly options: Omit<PeerOptions, "contact" | "random" | "topologies">;
  /** The channel's connections to other peers, which all of its tracks share. */
  readonly connections: Connections;
  readonly relay: () => Contact | undefined;
  readonly locate: Locate | undefined;
  readonly observers: readonly PeerObserver[];
}

export interface RunningTrack extends TrackPeer {
  readonly keys: EpochKeys;
}

/** Wires the peer of one track to the pod's sockets, timers, metrics and log. */
export function startTrackPeer(pod: Pod, wiring: TrackWiring, parts: TrackParts): RunningTrack {
  const { endpoint, metrics, log, contact } = pod;
  const { track, openSession, demand } = wiring;
  const { playout, bucket, locate, relay } = parts;
  const swarm = { channel: pod.options.channel, track };
  const closing = new AbortController();
  const host = endpoint.hostFor(swarm, closing.signal);
  const connections = parts.connections.forSwarm(swarm);
  const keys = new EpochKeys(track);
  const peer = new Peer({ ...parts.options, demand, contact, random: Math.random, topologies: DISTRIBUTED_TOPOLOGIES });
  const traffic: PeerObserver = {
    onSentBlock: ({ payload }) => pod.leftover.onLiveSent(payload.length, now()),
    onBlock: ({ epoch, timestampMs }, { id }, isNew, wasFetched) => {
      const path = `${swarm.channel} ${track} ${epoch} ${id}`;
      if (isNew && !wasFetched)
        pod.leftover.downloadLimit.onBlock(path, now() - timestampMs, peer.config.latencyMs, now());
    },
  };
  const driver = new PeerDriver(peer, (listener) => {
    const children = new BlocksServer(host, listener, locate);
    closing.signal.addEventListener("abort", () => children.close());
    return {
      clock: SYSTEM_CLOCK,
      alarm: new Alarm(() => pod.guard(() => listener.advance())),
      openSession,
      parents: new GrpcBlocksClient(connections),
      children,
      edges: new PeerSessions({ endpoint: host, connections, metrics, keys, listener, relay }),
      keys,
      observers: [
        observePeer(peer, track, metrics, log, closing.signal),
        ...parts.observers,
        wiring.observer,
        ...(pod.options.pool ? [traffic] : []),
      ],
      playout,
      bucket,
    };
  });
  return {
    driver,
    keys,
    close: () => {
      closing.abort();
      driver.close();
    },
  };
}
