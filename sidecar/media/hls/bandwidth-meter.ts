import type { Bandwidth } from "../../../proto/generated/halocast/v1/bandwidth.ts";
import type { Block } from "../../../proto/generated/halocast/v1/block.ts";
import { PACKET_BYTES, packetsOf, pidOf } from "../mpegts/packet.ts";
import { ONLY_TRACK } from "./position.ts";

/** The average follows the stream over this time, which is how Apple's HLS authoring specification measures it (1.28). */
const AVERAGE_MS = 3_600_000;
/** A shorter segment counts as this long towards the peak. RFC 8216 (4.1) takes no peak over under half a target duration. */
const SHORTEST_MS = 500;

/**
 * Measures the bit rate of a single stream's segments from the blocks of a log. A block that states the figures
 * replaces the meter's own, so a standby source and an edge come to those of the active source.
 */
export class BandwidthMeter {
  #figures: Bandwidth = { peakBps: 0, averageBps: 0, measuredMs: 0 };
  /** The transport stream's open segment, if its first block was read. */
  #open: { readonly segment: number; readonly pids: readonly number[]; bytes: number } | undefined;

  get figures(): Bandwidth {
    return this.#figures;
  }

  /** Takes the source's next block. Returns it, with the figures if it has changed them. */
  stamp(block: Block): Block {
    const before = this.#figures;
    this.read(block);
    return this.#figures === before ? block : { ...block, bandwidth: this.#figures };
  }

  read({ segment, segmentStart, closedSegmentMs, payload, chunk, bandwidth }: Block): void {
    const bundle = chunk?.track === ONLY_TRACK ? chunk.bundle : undefined;
    if (bundle && !bundle.gap) this.#add(bundle.size, bundle.durationMs);
    if (this.#open && closedSegmentMs > 0 && segment <= this.#open.segment + 1)
      this.#add(this.#open.bytes, closedSegmentMs);
    if (segmentStart) this.#open = { segment, pids: segmentStart.pids, bytes: segmentStart.tables.length };
    else if (chunk || segment !== this.#open?.segment) this.#open = undefined;
    if (this.#open) this.#open.bytes += bytesOf(payload, this.#open.pids);
    this.#figures = bandwidth ?? this.#figures;
  }

  #add(bytes: number, exactMs: number): void {
    const { peakBps, averageBps, measuredMs: earlierMs } = this.#figures;
    const durationMs = Math.min(AVERAGE_MS, Math.max(1, Math.round(exactMs)));
    const measuredMs = Math.min(AVERAGE_MS, earlierMs + durationMs);
    this.#figures = {
      peakBps: Math.max(peakBps, Math.ceil((8000 * bytes) / Math.max(SHORTEST_MS, exactMs))),
      averageBps: Math.round((averageBps * (measuredMs - durationMs) + 8000 * bytes) / measuredMs),
      measuredMs,
    };
  }
}

/** How many of a payload's bytes a segment with these PIDs takes. */
function bytesOf(payload: Uint8Array, pids: readonly number[]): number {
  if (pids.length === 0) return payload.length;
  return PACKET_BYTES * packetsOf(payload).filter((packet) => pids.includes(pidOf(packet))).length;
}
