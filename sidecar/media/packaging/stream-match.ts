import { PACKET_BYTES, payloadOf, startsUnit } from "../mpegts/packet.ts";
import { readPesStart } from "../mpegts/pes.ts";
import type { InputEvent, Piece } from "./input-history.ts";

/** How much of the log's end is kept. */
const TAIL = { ms: 4000, bytes: 32 * 2 ** 20 };
/** An input that is further behind the log than this is not waited for, since viewers would stall as long. */
const LONGEST_LAG_MS = 2000;
/** The bytes before a shared packet that must agree too. Two encoders may have one packet of sound in common. */
const LEAD_IN_BYTES = 32 * PACKET_BYTES;

/** How an input stands to a log with the same bytes: it has the log's end at `end`, or it is behind by `lagMs`. */
export type StreamMatch = { readonly end: number } | { readonly lagMs: number };

/**
 * Keeps the end of a transport stream's log, and finds it in a source's own input. The search is for a packet that
 * begins a frame, which its timestamp makes unique. Null packets and the packets of a still picture repeat.
 */
export class StreamTail {
  readonly #pieces: Piece[] = [];
  #bytes = 0;

  push(payload: Uint8Array, atMs: number): void {
    if (payload.length === 0) return;
    const bytes = Buffer.from(payload.buffer, payload.byteOffset, payload.length);
    this.#pieces.push({ atMs, start: endOf(this.#pieces), bytes });
    this.#bytes += bytes.length;
    while (this.#bytes > TAIL.bytes || (this.#pieces[0]?.atMs ?? atMs) < atMs - TAIL.ms)
      this.#bytes -= this.#pieces.shift()?.bytes.length ?? 0;
  }

  /** Compares the log with the input. Returns nothing if their bytes differ, or are too far apart. */
  match(events: readonly InputEvent[], nowMs: number): StreamMatch | undefined {
    const [log, own] = [this.#pieces, events.filter((event) => event.type === "packets")];
    const shift = shiftBetween(log, own) ?? -(shiftBetween(own, log) ?? NaN);
    if (Number.isNaN(shift)) return undefined;
    const reached = endOf(own) - shift;
    const missing = log.find(({ start, bytes }) => start + bytes.length > reached);
    if (!missing) return { end: endOf(log) + shift };
    const lagMs = nowMs - missing.atMs;
    return lagMs <= LONGEST_LAG_MS ? { lagMs } : undefined;
  }
}

/** The events that follow an offset in the input's packets. A break right at the offset is one of them. */
export function eventsFrom(events: readonly InputEvent[], offset: number): InputEvent[] {
  const index = events.findLastIndex((event) => event.type === "packets" && event.start < offset);
  const [cut, rest] = [events[index], events.slice(index + 1)];
  if (cut?.type !== "packets" || cut.start + cut.bytes.length <= offset) return rest;
  return [{ ...cut, start: offset, bytes: cut.bytes.subarray(offset - cut.start) }, ...rest];
}

/** What to add to an offset in `one` to get the same byte in `other`, if `other` has the last frame that `one` begins. */
function shiftBetween(one: readonly Piece[], other: readonly Piece[]): number | undefined {
  const anchor = findLast(one, (bytes, at) => beginsFrame(bytes.subarray(at, at + PACKET_BYTES)));
  if (anchor === undefined) return undefined;
  const packet = slice(one, anchor, anchor + PACKET_BYTES);
  const header = packet.readInt32BE(0);
  const found = findLast(
    other,
    (bytes, at) => bytes.readInt32BE(at) === header && packet.compare(bytes, at, at + PACKET_BYTES) === 0,
  );
  if (found === undefined) return undefined;
  const shift = found - anchor;
  const from = Math.max(anchor - LEAD_IN_BYTES, one[0]?.start ?? 0, (other[0]?.start ?? 0) - shift);
  const to = Math.min(endOf(one), endOf(other) - shift);
  return slice(one, from, to).equals(slice(other, from + shift, to + shift)) ? shift : undefined;
}

function beginsFrame(packet: Buffer): boolean {
  return startsUnit(packet) && readPesStart(payloadOf(packet))?.ticks !== undefined;
}

/** The offset of the last packet that passes a test. */
function findLast(pieces: readonly Piece[], test: (bytes: Buffer, at: number) => boolean): number | undefined {
  for (let index = pieces.length - 1; index >= 0; index--) {
    const { start, bytes } = pieces[index] as Piece;
    for (let at = bytes.length - PACKET_BYTES; at >= 0; at -= PACKET_BYTES) if (test(bytes, at)) return start + at;
  }
  return undefined;
}

function slice(pieces: readonly Piece[], from: number, to: number): Buffer {
  const within = pieces.filter(({ start, bytes }) => start < to && start + bytes.length > from);
  return Buffer.concat(within.map(({ start, bytes }) => bytes.subarray(Math.max(0, from - start), to - start)));
}

function endOf(pieces: readonly Piece[]): number {
  const last = pieces.at(-1);
  return last ? last.start + last.bytes.length : 0;
}
