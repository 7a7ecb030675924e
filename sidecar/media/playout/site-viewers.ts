import { Queue } from "../../../common/base/queue.ts";
import { Playheads, type Place } from "./playheads.ts";

/** The most connections, and the most closed streams, that are remembered. */
const MAX_REMEMBERED = 10_000;

/** The tracks of which a player takes one. A player with separate audio takes one of each kind, and is one viewer. */
export type TrackKind = "main" | "audio";

/** A connection or a continuous stream, with the time at which it last carried media. */
export interface Carrying {
  tookAtMs: number;
}

/** The viewers of one site at one pod, and the bytes that they are sent. It does no I/O. */
export class SiteViewers {
  /** The bytes since the last heartbeat. */
  bytes = 0;
  readonly #playheads: Record<TrackKind, Playheads> = { main: new Playheads(), audio: new Playheads() };
  readonly #connections = new Set<Carrying>();
  readonly #streams = new Set<Carrying>();
  /** When each stream that has ended last carried media. The next new stream takes its place, as a reconnection. */
  readonly #endedStreams = new Queue<number>();

  get streamViewers(): number {
    return this.#streams.size + this.#endedStreams.length;
  }

  get isIdle(): boolean {
    return this.bytes + this.streamViewers + this.hlsViewers(Infinity) === 0;
  }

  /**
   * Each real player has a connection or reloads a playlist. That bounds the count, so that a client which fetches one
   * segment over and over is not taken for a crowd.
   */
  hlsViewers(reloads: number): number {
    const { main, audio } = this.#playheads;
    return Math.min(Math.max(main.count, audio.count), this.#connections.size + reloads);
  }

  fetched(kind: TrackKind, place: Place, last: Place | undefined, connection: Carrying, nowMs: number): void {
    this.#playheads[kind].fetched(place, last, nowMs);
    connection.tookAtMs = nowMs;
    if (this.#connections.size < MAX_REMEMBERED) this.#connections.add(connection);
  }

  streamed(stream: Carrying, nowMs: number): void {
    stream.tookAtMs = nowMs;
    if (this.#streams.has(stream)) return;
    this.#streams.add(stream);
    this.#endedStreams.shift();
  }

  streamEnded(stream: Carrying): void {
    if (this.#streams.delete(stream) && this.#endedStreams.length < MAX_REMEMBERED)
      this.#endedStreams.push(stream.tookAtMs);
  }

  /** Forgets the viewers who have taken nothing since these times. */
  expire(streamSinceMs: number, hlsSinceMs: number): void {
    for (const playheads of Object.values(this.#playheads)) playheads.expire(hlsSinceMs);
    for (const connection of this.#connections)
      if (connection.tookAtMs < hlsSinceMs) this.#connections.delete(connection);
    for (const stream of this.#streams) if (stream.tookAtMs < streamSinceMs) this.#streams.delete(stream);
    while ((this.#endedStreams.peek() ?? Infinity) < streamSinceMs) this.#endedStreams.shift();
  }
}
