import type { RegistrarMessage, SegmentPosition } from "../../proto/generated/halocast/v1/session.ts";
import { channelBitrateIn } from "../../common/model/peer-config.ts";
import type { SignedBlock } from "../../common/model/block.ts";
import { now } from "../../common/process/alarm.ts";
import type { Peer } from "../core/peer/peer.ts";
import type { RewindNews } from "../core/peer/peer-options.ts";
import { LogReader } from "../core/peer/playout/log-reader.ts";
import type { TrackSet } from "../drivers/track-set.ts";
import type { PeerCalls } from "../grpc/connections.ts";
import type { ServiceHost } from "../grpc/endpoint.ts";
import { GrpcRewindClient } from "../grpc/rewind-client.ts";
import { GrpcRewindServer } from "../grpc/rewind-server.ts";
import { SegmentCache } from "../media/playout/segment-cache.ts";
import { RewindArchive } from "../rewind/archive.ts";
import { Faults } from "../rewind/faults.ts";
import type { Pod } from "./pod.ts";

export interface RunningRewind {
  readonly archive: RewindArchive;
  readonly client: GrpcRewindClient;
  /** Must be told before any observer that may publish a block. */
  onRegistrarMessage(message: RegistrarMessage, track: number): void;
  /** Takes a new block of any track that the pod has received. */
  onBlock(block: SignedBlock): void;
  onPublished(block: SignedBlock): void;
  /** A store's last segment in each track, so that a new source numbers on even if no edge is there to tell it. */
  listed(): SegmentPosition[];
  takeNews(): RewindNews;
}

/**
 * Wires a pod's rewind archive to its peer, its gRPC server and its metrics. An edge or a portal gives the cache that it
 * plays from. A source or a store builds the same segments in a cache of its own, but only if the channel has a rewind.
 */
export function startRewind(
  pod: Pod,
  host: ServiceHost,
  tracks: TrackSet,
  connections: PeerCalls,
  played?: SegmentCache,
): RunningRewind {
  const { contact: own, options, metrics, log } = pod;
  const { peer } = tracks.main.driver;
  const peers = (): Peer[] => tracks.all.map(({ driver }) => driver.peer);
  /** The peer that has most of the pod's upload, and so the most to spare. */
  const widest = (): Peer => peers().reduce((a, b) => (b.config.uploadBps > a.config.uploadBps ? b : a));
  const [errors, fetched, sent] = [
    metrics.counter("rewindErrors"),
    metrics.counter("rewindFetched"),
    metrics.counter("rewindSent"),
  ];
  let built: SegmentCache | undefined;
  const client = new GrpcRewindClient(connections);
  const archive = new RewindArchive({
    own,
    channel: options.channel,
    root: options.root,
    folder: options.rewindFolder,
    get sizeBytes() {
      return options.rewindSize && Math.floor(options.rewindSize * (options.rewindShare?.() ?? 1));
    },
    peer,
    cache: () => played ?? built,
    client,
    faults: new Faults(log, (fault) => errors.labels(fault).inc()),
    guard: pod.guard,
    onFetched: ({ role }, bytes) => fetched.labels(role).inc(bytes),
  });
  const { index, supply } = archive;
  metrics.gauge("rewindWindow", () => index.spanMs / 1000);
  metrics.gauge("rewindDisk", () => archive.diskBytes);
  metrics.gauge("rewindLimit", () => (index.windowMs > 0 ? archive.limitBytes : 0));

  let cloudBytes = 0;
  new GrpcRewindServer(host, {
    mayCall: (caller) =>
      ["source", "store", "portal"].includes(caller.role) || peers().some((one) => one.mayFetch(caller)),
    list: (known, pageBytes) => (own.role === "edge" ? undefined : archive.pagesBeyond(known, pageBytes)),
    // Only the store fetches on another pod's behalf. Edges that did could wait for one another in a circle.
    read: (name) => (own.role === "store" ? supply.obtain(name) : supply.read(name)),
    rates: () => ({ uploadBps: widest().config.uploadBps, bitrateBps: channelBitrateIn(peer.config) }),
    replay: (request) =>
      peer.config.onDemand && !played ? tracks.peerOf(request.track)?.earlierBlocks(request) : undefined,
    takeSpareUpload: (bytes, isReplay) => {
      // A new viewer waits for a replay, so that may take what any track has to spare.
      let waitMs = Infinity;
      for (const one of isReplay ? peers() : [widest()])
        if (waitMs > 0) waitMs = Math.min(waitMs, one.takeSpareUpload(bytes, now(), isReplay));
      return waitMs;
    },
    onSent: (bytes, { role }, isReplay) => {
      (isReplay ? metrics.sent : sent).labels(role).inc(bytes);
      if (role === "edge" && own.role !== "edge") cloudBytes += bytes;
    },
  });

  // A source that takes over publishes its first blocks before it has a config.
  const isBuilding = (): boolean => !played && (index.windowMs > 0 || peer.config.latencyMs === 0);
  const readers = new Map<number, LogReader>();
  const readerOf = (track = 0): LogReader => {
    const reader =
      readers.get(track) ??
      new LogReader({
        play: (block) => {
          if (block.isFiller) return;
          if ((built ??= new SegmentCache()).play(block, peer.config.latencyMs, now())) archive.record(block.epoch);
        },
        lose: () => track === 0 && built?.lose(),
      });
    readers.set(track, reader);
    return reader;
  };
  return {
    archive,
    client,
    onRegistrarMessage: ({ body }, track) => {
      if (body?.$case === "welcome" && !played) readerOf(track).onWelcome(body.value);
      if (track > 0) return;
      if (body?.$case === "welcome") archive.catchUp();
      if (body?.$case === "config") archive.configure(body.value);
      if (body?.$case === "heartbeatAck") archive.setInput(body.value.hasInput === true);
      if (body?.$case === "catalogue")
        for (const known of readers.keys())
          if (known > 0 && !body.value.tracks.some((listed) => listed.track === known)) readers.delete(known);
      if (!isBuilding()) built = undefined;
    },
    onBlock: (block) => isBuilding() && readerOf(block.track).onBlock(block, peer.config.latencyMs),
    onPublished: (block) => isBuilding() && readerOf(block.track).onPublished(block),
    listed: () => (own.role === "store" && built ? built.listedAt(now()) : []),
    takeNews: () => {
      const news = { problem: archive.problem, cloudBytes };
      cloudBytes = 0;
      return news;
    },
  };
}
