import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { Catalogue } from "../../proto/generated/halocast/v1/demand.ts";
import type { Signal } from "../../proto/generated/halocast/v1/nat.ts";
import type { PeerMessage } from "../../proto/generated/halocast/v1/session.ts";
import { isRented, type Role } from "../../common/model/role.ts";
import { VERSION } from "../../common/process/version.ts";
import type { PlayoutAction } from "../../common/model/playout-action.ts";
import type { Renewal } from "../certificates/renewal.ts";
import type { Peer } from "../core/peer/peer.ts";
import type { PeerOptions } from "../core/peer/peer-options.ts";
import type { PeerDriver, PeerPorts } from "../drivers/peer-driver.ts";
import type { OpenSession, PeerObserver } from "../drivers/ports.ts";
import { TrackSet, type TrackWiring } from "../drivers/track-set.ts";
import type { Locate } from "../grpc/blocks-server.ts";
import type { GrpcRewindClient } from "../grpc/rewind-client.ts";
import type { SegmentCache } from "../media/playout/segment-cache.ts";
import { Traversal } from "../nat/traversal.ts";
import type { RewindArchive } from "../rewind/archive.ts";
import { certificateTrouble } from "./https.ts";
import type { Pod, Running } from "./pod.ts";
import { startRewind, type RunningRewind } from "./rewind.ts";
import { startTrackPeer, type RunningTrack, type TrackParts } from "./track-peer.ts";

/** What an edge, a portal, or a store with a bucket, adds to its peer. */
export interface RoleParts
  extends
    Pick<
      PeerOptions,
      "listed" | "viewerTrouble" | "takeAudience" | "hasHlsViewers" | "playerAccess" | "takeBucketStatus"
    >,
    Pick<PeerPorts, "bucket"> {
  /** Takes what each track plays and loses. */
  readonly playout?: (action: PlayoutAction, track: number) => void;
  readonly onCatalogue?: (catalogue: Catalogue) => void;
  /** Is told of every track's blocks, and otherwise only of what the peer of track 0 does. */
  readonly observer?: PeerObserver;
  /** Whether an edge has a viewer at first, which it is taken to have by default. */
  readonly isWatched?: boolean;
  readonly locate?: Locate;
  /** The segments that an edge or a portal serves. */
  readonly segments?: SegmentCache;
}

/** How a peer reaches the source. */
export interface SourceAccess {
  /** The source's host:port. */
  readonly registrar: string;
  readonly openSession: OpenSession;
  readonly renewal: Pick<Renewal, "hurry" | "follow" | "stop">;
  /** The Kubernetes node that the peer names when it joins. */
  readonly node?: string | undefined;
}

export interface RunningPeer extends Running {
  /** The peer of track 0, and its driver. */
  readonly peer: Peer;
  readonly driver: PeerDriver;
  /** Says whether an edge has a viewer of any track. `lookBackMs` is as in `Demand`. It does nothing in another role. */
  readonly setWatched: (isWatched: boolean, lookBackMs?: number) => void;
  readonly tracks: TrackSet;
  /** Absent in an angel or a helper. */
  readonly archive: RewindArchive | undefined;
  readonly rewindClient: GrpcRewindClient | undefined;
  /** Ends the connections on which the pod gets blocks. Its peers then subscribe anew. */
  readonly resetConnections: () => void;
}

/** Wires what every role has once for a channel: its NAT traversal, its rewind, and a peer for each track that it takes. */
export function startPeer(pod: Pod, access: SourceAccess, parts: RoleParts = {}): RunningPeer {
  const { endpoint, metrics, log } = pod;
  const { registrar, openSession, renewal, node = "" } = access;
  const { listed, viewerTrouble, takeBucketStatus, playout, bucket, observer = {}, locate } = parts;
  const role = pod.contact.role as Role;
  const swarm = { channel: pod.options.channel, track: 0 };
  const closing = new AbortController();
  const traversal: Traversal = new Traversal({
    endpoint,
    machine: pod.machine,
    isIdle: () => tracks.all.every(({ driver }) => driver.peer.isIdle),
    swarm,
    metrics,
    log,
    registrar,
    tell: (body) => tellOfNat(tracks, body),
    senderOf: (signal) => senderOf(tracks, signal),
    record: () => peer.config.strategy?.record,
    isRecordSigned: (record) => tracks.main.keys.isRecordSigned(record),
  });

  const ofEveryTrack: TrackParts["options"] = {
    node,
    natState: () => ({ natStatus: traversal.natStatus, relays: traversal.relays.map(({ id }) => id) }),
  };
  const ofChannel: TrackParts["options"] = {
    ...ofEveryTrack,
    version: VERSION,
    listed: listed ?? (() => rewind?.listed() ?? []),
    takeRewindNews: () => rewind?.takeNews(),
    viewerTrouble,
    takeAudience: parts.takeAudience,
    hasHlsViewers: parts.hasHlsViewers,
    playerAccess: parts.playerAccess,
    certificateTrouble: () => certificateTrouble(pod.certificate),
    takeBucketStatus,
  };
  const channelObserver: PeerObserver = {
    onRegistrarMessage: (message) => {
      traversal.onRegistrarMessage(message);
      if (message.body?.$case !== "denyList") return;
      pod.applyDenyList(message.body.value);
      renewal.follow(message.body.value.generation);
    },
  };
  const renditionObserver: PeerObserver = {
    onRegistrarMessage: (message) => message.body?.$case === "signal" && traversal.onRegistrarMessage(message),
    onBlock: (...args) => observer.onBlock?.(...args),
  };
  const start = (wiring: TrackWiring): RunningTrack => {
    const { track } = wiring;
    const rewindObserver: PeerObserver = {
      onRegistrarMessage: (message) => rewind?.onRegistrarMessage(message, track),
      onBlock: (block, _from, isNew) => isNew && rewind?.onBlock(block),
      onPublished: (block) => rewind?.onPublished(block),
    };
    return startTrackPeer(pod, wiring, {
      options: track === 0 ? ofChannel : ofEveryTrack,
      connections: traversal.connections,
      relay: () => traversal.relays[0],
      observers: track === 0 ? [channelObserver, rewindObserver, observer] : [rewindObserver, renditionObserver],
      playout: playout && ((action) => playout(action, track)),
      bucket,
      locate,
    });
  };
  let onDrained: (() => void) | undefined;
  const tracks: TrackSet<RunningTrack> = new TrackSet({
    role,
    openSession,
    uploadShares: pod.uploadShares,
    wish: role === "edge" ? { isWatched: parts.isWatched ?? true, lookBackMs: 0 } : undefined,
    start,
    onCatalogue: (catalogue) => parts.onCatalogue?.(catalogue),
    onDrained: () => onDrained?.(),
  });
  const { driver } = tracks.main;
  const { peer } = driver;
  const host = endpoint.hostFor(swarm, closing.signal);
  const rewind: RunningRewind | undefined = isRented(role)
    ? undefined
    : startRewind(pod, host, tracks, traversal.connections.forSwarm(swarm), parts.segments);
  driver.advance();

  return {
    peer,
    driver,
    setWatched: (isWatched, lookBackMs) => tracks.setChannelWatched(isWatched, lookBackMs),
    tracks,
    archive: rewind?.archive,
    rewindClient: rewind?.client,
    resetConnections: () => traversal.connections.reset(),
    get ready() {
      return peer.ready;
    },
    drain: () => {
      tracks.leave();
      return new Promise((resolve) => (onDrained = resolve));
    },
    close: () => {
      closing.abort();
      tracks.close();
      rewind?.archive.close();
      traversal.close();
      renewal.stop();
    },
  };
}

/**
 * Sends a message of the NAT traversal. Every track's registrar must know the NAT, and a signal goes to one that knows
 * of the link, because no other would pass it on.
 */
function tellOfNat({ all, main }: TrackSet, body: PeerMessage["body"]): void {
  if (body?.$case === "natStatus") return all.forEach(({ driver }) => driver.sendToRegistrar(body));
  const to = body?.$case === "signal" ? body.value.to : undefined;
  const linked = all.find(
    ({ driver }) => to && (driver.peer.grantedChild(to) ?? driver.parents.find(({ id }) => id === to)),
  );
  (linked ?? main).driver.sendToRegistrar(body);
}

/** The contact of a signal's sender, if it may link to this process in any track. */
function senderOf({ all }: TrackSet<RunningTrack>, signal: Signal): Contact | undefined {
  for (const { keys, driver } of all) {
    const sender =
      keys.wayToSender(signal, driver.peer.config.strategy?.record) ?? driver.peer.grantedChild(signal.from);
    if (sender) return sender;
  }
  return undefined;
}
