import { PACKET_BYTES } from "../mpegts/packet.ts";
import type { Position } from "../hls/position.ts";
import type { PacedChunk, Run } from "./media-sink.ts";

/** The history reaches back this long, or this many target durations if that is longer, within a limit in bytes. */
export const HISTORY = { ms: 10_000, targets: 4, bytes: 64 * 2 ** 20 };
/** Old events are dropped in batches, since dropping one from the front of a long array costs as much as many. */
const BATCH = { ms: 1000, bytes: 4 * 2 ** 20 };

/** Whole packets that arrived together, and their offset in their stream. */
export interface Piece {
  readonly atMs: number;
  readonly start: number;
  readonly bytes: Buffer;
}

/** A bundle that the input has begun to deliver. */
export interface OwnBundle {
  /** The bundle's place among those of all tracks, in the order of their first chunks. */
  readonly serial: number;
  readonly run: Run;
  readonly atOrigin: Position;
  readonly fingerprint: Uint8Array | undefined;
  /** The range of the bundle's bytes that the history has. */
  from: number;
  to: number;
}

/** One delivery of the input. For packets, `start` counts the bytes of all earlier packets. */
export type InputEvent =
  | ({ readonly type: "packets" } & Piece)
  | { readonly type: "interrupt"; readonly atMs: number }
  | { readonly type: "begin"; readonly atMs: number; readonly run: Run }
  | { readonly type: "chunk"; readonly atMs: number; readonly paced: PacedChunk; readonly bundle: OwnBundle };

/** What the input on the air has delivered lately, so that a source which takes over can begin in the past. */
export class InputHistory {
  /** The target duration of a transport stream's segments. */
  targetDurationMs = 0;
  readonly #events: InputEvent[] = [];
  readonly #bundles = new Map<number, OwnBundle[]>();
  #run: Run | undefined;
  /** The longest target duration of the run's tracks. */
  #runTargetMs = 0;
  #serial = 0;
  #streamBytes = 0;
  #bytes = 0;

  get events(): readonly InputEvent[] {
    return this.#events;
  }

  /** The latest run of an HLS origin. */
  get run(): Run | undefined {
    return this.#run;
  }

  /** A track's bundles, the oldest first. The last stays, however old it is. */
  bundles(track: number): readonly OwnBundle[] {
    return this.#bundles.get(track) ?? [];
  }

  packets(packets: readonly Buffer[], atMs: number): InputEvent {
    const [bytes, start] = [joined(packets), this.#streamBytes];
    this.#streamBytes += bytes.length;
    return this.#add({ type: "packets", atMs, start, bytes });
  }

  interrupt(atMs: number): InputEvent {
    return this.#add({ type: "interrupt", atMs });
  }

  begin(run: Run, atMs: number): InputEvent {
    this.#run = run;
    this.#runTargetMs = 0;
    return this.#add({ type: "begin", atMs, run });
  }

  chunk(paced: PacedChunk, atMs: number): InputEvent {
    const { header, payload, atOrigin } = paced;
    const bundles = this.#bundles.get(header.track) ?? [];
    this.#bundles.set(header.track, bundles);
    if (header.bundle && this.#run) {
      const { fingerprint, targetDurationMs } = header.bundle;
      bundles.push({ serial: this.#serial++, run: this.#run, atOrigin, fingerprint, from: 0, to: 0 });
      this.#runTargetMs = Math.max(this.#runTargetMs, targetDurationMs);
    }
    const bundle = bundles.at(-1);
    if (!bundle) throw new Error(`track ${header.track} has begun no bundle`);
    bundle.to = header.offset + payload.length;
    return this.#add({ type: "chunk", atMs, paced, bundle });
  }

  #add(event: InputEvent): InputEvent {
    this.#events.push(event);
    this.#bytes += bytesIn(event);
    const keptMs = Math.max(HISTORY.ms, HISTORY.targets * Math.max(this.targetDurationMs, this.#runTargetMs));
    const sinceMs = event.atMs - keptMs;
    if (this.#bytes > HISTORY.bytes || (this.#events[0] ?? event).atMs < sinceMs - BATCH.ms) this.#trim(sinceMs);
    return event;
  }

  #trim(sinceMs: number): void {
    let count = 0;
    for (const event of this.#events) {
      if (event.atMs >= sinceMs && this.#bytes <= HISTORY.bytes - BATCH.bytes) break;
      count++;
      this.#bytes -= bytesIn(event);
      if (event.type !== "chunk") continue;
      const { header, payload } = event.paced;
      const bundles = this.#bundles.get(header.track) ?? [];
      event.bundle.from = header.offset + payload.length;
      bundles.splice(0, bundles.indexOf(event.bundle));
    }
    this.#events.splice(0, count);
  }
}

export function bytesIn(event: InputEvent): number {
  return event.type === "packets" ? event.bytes.length : event.type === "chunk" ? event.paced.payload.length : 0;
}

/** The packets as one buffer, which burdens the garbage collector less. Neighbours in memory are not copied. */
function joined(packets: readonly Buffer[]): Buffer {
  const [first] = packets;
  const isInPlace = (packet: Buffer, index: number): boolean =>
    packet.buffer === first?.buffer && packet.byteOffset === first.byteOffset + index * PACKET_BYTES;
  if (!first || !packets.every(isInPlace)) return Buffer.concat(packets);
  return Buffer.from(first.buffer, first.byteOffset, packets.length * PACKET_BYTES);
}
