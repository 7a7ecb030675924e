import { PACKET_BYTES } from "../../sidecar/media/mpegts/packet.ts";
import { TestSwarm } from "./test-swarm.ts";

const FRAME_MS = 25;
const FRAMES_A_SEGMENT = 80;
export const [HIGH, LOW, SUBTITLES] = [1, 2, 3];
/** The bytes of each frame. Subtitles take theirs out of the first frame of each segment. */
const BYTES = { [HIGH]: 24 * PACKET_BYTES, [LOW]: 8 * PACKET_BYTES, [SUBTITLES]: 2 * PACKET_BYTES };
export const ON_DEMAND = { lingerMs: 0, mayLend: false };

/** The chunks that one frame of the ladder makes, each with its place in its track's segment. */
function chunksOf(frame) {
  const [segment, index] = [1 + Math.floor(frame / FRAMES_A_SEGMENT), frame % FRAMES_A_SEGMENT];
  const chunk = (track, length, offset, size) => {
    const bundle = index === 0 ? { size, durationMs: 2000, leads: track === HIGH, ladder: "#EXTM3U" } : undefined;
    return { segment, length, chunk: { track, offset, bundle } };
  };
  const short = BYTES[SUBTITLES];
  const high = index === 0 ? [BYTES[HIGH] - short, 0] : [BYTES[HIGH], index * BYTES[HIGH] - short];
  return [
    chunk(HIGH, ...high, FRAMES_A_SEGMENT * BYTES[HIGH] - short),
    chunk(LOW, BYTES[LOW], index * BYTES[LOW], FRAMES_A_SEGMENT * BYTES[LOW]),
    ...(index === 0 ? [chunk(SUBTITLES, short, 0, short)] : []),
  ];
}

/** Cuts the stream into a ladder's chunks, with sizes in place of bytes; or, in the frames of `backup`, into plain blocks. */
function ladderFraming(backup) {
  return {
    newCutter: ({ epoch, sequence, offset }, emit) => ({
      dueAtMs: Infinity,
      configure: () => undefined,
      cut: () => undefined,
      push: (frame, bytes, timestampMs) => {
        const number = Math.round(frame.streamMs / FRAME_MS) - 1;
        const isBackup = frame.streamMs > backup.fromMs && frame.streamMs <= backup.untilMs;
        let skipped = frame.bytes - bytes;
        for (const { length, ...marks } of isBackup ? [{ length: frame.bytes, segment: 0 }] : chunksOf(number)) {
          if ((skipped -= length) >= 0) continue;
          const place = { epoch, sequence: sequence++, offset, timestampMs };
          offset += length;
          emit({ ...place, ...marks, discontinuities: 0, payload: { length } });
        }
      },
    }),
    sign: (block, logPosition) => ({ ...block, logPosition, encoded: { length: block.payload.length + 45 } }),
  };
}

/** A swarm whose input is a ladder of two variants and subtitles, delivered on demand. It records each edge's tracks. */
export class LadderTrial extends TestSwarm {
  /** By host: the chunks that it has played of each track, the blocks that it has missed, and the bytes from each swarm. */
  #records = new Map();

  constructor(seed, settings = {}) {
    const backup = { fromMs: Infinity, untilMs: Infinity };
    super(seed, { latencyMs: 2000, onDemand: ON_DEMAND, framing: ladderFraming(backup), ...settings });
    this.backup = backup;
    this.payloadBytes = BYTES[HIGH] + BYTES[LOW];
  }

  /** Adds edges that watch these renditions, or nothing. */
  addWatchers(count, tracks, options) {
    return Array.from({ length: count }, () => {
      const [edge] = this.addEdges(1, { isWatched: false, ...options });
      this.watch(edge, tracks);
      this.run(100);
      return edge;
    });
  }

  watch(edge, tracks) {
    edge.setWatched(tracks.length > 0);
    edge.act(() => edge.tracks.setWatched(tracks, 0));
  }

  /** Starts a standby, and runs until it could take over. */
  addStandby(feedDelayMs = 200) {
    const addresses = this.sources.map(({ host }) => host.contact.address);
    this.settings = { ...this.settings, sources: { addresses, replicas: 2 } };
    const standby = this.startSource(`source-${this.nodes.size}`, feedDelayMs);
    this.configure({ sources: { addresses: [...addresses, standby.host.contact.address], replicas: 2 } });
    this.run(6000);
    return standby;
  }

  /** The report that the operator gets. */
  report() {
    return this.source.steer(this.settings);
  }

  /** Forgets what has been recorded so far. */
  reset() {
    this.#records.clear();
  }

  recordOf(host) {
    if (!this.#records.has(host))
      this.#records.set(host, { played: {}, plain: 0, missed: 0, bytes: {}, cloudBytes: 0 });
    return this.#records.get(host);
  }

  /** The places at which what an edge has played of a track does not go on from the byte before. */
  breaksIn(host, track) {
    const blocks = this.recordOf(host).played[track] ?? [];
    return blocks.slice(1).filter(({ segment, chunk }, index) => {
      const before = blocks[index];
      const end = before.chunk.offset + before.payload.length;
      const size = chunksOf(0).find((one) => one.chunk.track === track).chunk.bundle.size;
      return end === size
        ? segment !== before.segment + 1 || chunk.offset !== 0
        : segment !== before.segment || chunk.offset !== end;
    }).length;
  }

  onAction(host, action) {
    const record = this.recordOf(host);
    if (action.type === "lose") record.missed += action.blocks;
    if (action.type !== "play" || action.block.isFiller) return;
    if (action.outcome === "late") record.missed++;
    if (action.block.chunk) (record.played[action.block.chunk.track] ??= []).push(action.block);
    else record.plain++;
  }

  onReceived(host, { track = 0, payload }, role) {
    const record = this.recordOf(host);
    if (payload.length > 0) record.bytes[track] = (record.bytes[track] ?? 0) + payload.length;
    if (role !== "edge") record.cloudBytes += payload.length;
  }
}
