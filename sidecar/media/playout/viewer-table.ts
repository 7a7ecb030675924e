import type { IncomingHttpHeaders, IncomingMessage } from "node:http";
import type { Socket } from "node:net";

/** A player that has asked for nothing for this long has gone. This is three of the longest usual target durations. */
export const GONE_MS = 30_000;
const MAX_FORWARDED = { clients: 16_384, characters: 256 };

/** What a player asks for: the continuous stream, a playlist, or a file that a playlist names. */
export type Asked = "stream" | "playlist" | "file";

/** How a player uses one connection. */
interface ConnectionUse {
  readonly address: string;
  /** How many connections of HTTP/1.1 this one stands for. On HTTP/2, one carries both a player's playlists and its media. */
  readonly weight: number;
  askedAtMs: number;
  /** Whether the player has asked for a playlist. */
  reloads: boolean;
}

/**
 * The players that an edge has admitted. HLS has no sessions, so a player is known by its connection. Two kinds of
 * player do not keep one, and are known otherwise:
 *
 * - One that connects for each playlist leaves a reservation, which the next connection from its address takes.
 * - One behind a proxy shares the proxy's connections, and is known by `X-Forwarded-For` and `User-Agent`.
 */
export class ViewerTable {
  /** Counts the viewers of the continuous stream, which has its own list of them. */
  readonly #streamViewers: () => number;
  /** Invariant: `#weight` is the total of their weights. */
  readonly #connections = new Map<Socket, ConnectionUse>();
  #weight = 0;
  /** When each address's reservations were made, oldest first. Invariant: `#reservationCount` is their total. */
  readonly #reservations = new Map<string, number[]>();
  #reservationCount = 0;
  /** When each client behind a proxy last asked for a playlist. */
  readonly #forwarded = new Map<string, number>();
  /** The sockets whose closing is listened for. A connection may leave the table and come back many times. */
  readonly #watched = new WeakSet<Socket>();
  /** The time of the last `expire`, which is exact enough and saves reading the clock for each request. */
  #nowMs: number;
  #askedAtMs = -Infinity;

  constructor(streamViewers: () => number, nowMs: number) {
    this.#streamViewers = streamViewers;
    this.#nowMs = nowMs;
  }

  /** The connections that players are using, and the reservations of those who will connect again. */
  get connections(): number {
    return this.#streamViewers() + this.#weight + this.#reservationCount;
  }

  /** When any HLS player last asked for something. */
  get askedAtMs(): number {
    return this.#askedAtMs;
  }

  /** Whether the request is from a player that has been admitted. */
  knows(request: IncomingMessage): boolean {
    const client = forwardedClient(request.headers);
    if (client !== undefined) return this.#forwarded.has(client);
    return this.#connections.has(request.socket) || this.#reservations.has(request.socket.remoteAddress ?? "");
  }

  /** Notes a request that is being served. */
  note(request: IncomingMessage, asked: Asked): void {
    if (asked === "stream") return;
    const use = this.#connections.get(request.socket) ?? this.#add(request);
    use.askedAtMs = this.#askedAtMs = this.#nowMs;
    if (asked === "playlist") this.#noteReload(use, forwardedClient(request.headers));
  }

  /**
   * As `note`, for a request that takes a shortcut and so has not been parsed. `reloadHead` is its text, if it asks for
   * a playlist. Returns false if the connection is not in the table.
   */
  noteAgain(socket: Socket, reloadHead: string | undefined): boolean {
    const use = this.#connections.get(socket);
    if (!use) return false;
    use.askedAtMs = this.#askedAtMs = this.#nowMs;
    if (reloadHead !== undefined) this.#noteReload(use, forwardedClientIn(reloadHead));
    return true;
  }

  /** Forgets the players that have gone. */
  expire(nowMs: number): void {
    this.#nowMs = nowMs;
    const sinceMs = nowMs - GONE_MS;
    for (const [socket, { askedAtMs }] of this.#connections) if (askedAtMs < sinceMs) this.#forget(socket);
    for (const [client, askedAtMs] of this.#forwarded) if (askedAtMs < sinceMs) this.#forwarded.delete(client);
    for (const [address, times] of this.#reservations)
      while ((times[0] ?? Infinity) < sinceMs) this.#takeReservation(address);
  }

  #noteReload(use: ConnectionUse, client: string | undefined): void {
    if (!use.reloads) this.#takeReservation(use.address);
    use.reloads = true;
    if (client !== undefined && (this.#forwarded.has(client) || this.#forwarded.size < MAX_FORWARDED.clients))
      this.#forwarded.set(client, this.#nowMs);
  }

  #add({ socket, httpVersionMajor }: IncomingMessage): ConnectionUse {
    const weight = httpVersionMajor === 2 ? 2 : 1;
    const use = { address: socket.remoteAddress ?? "", weight, askedAtMs: this.#nowMs, reloads: false };
    this.#connections.set(socket, use);
    this.#weight += weight;
    if (!this.#watched.has(socket)) socket.once("close", () => this.#remove(socket));
    this.#watched.add(socket);
    return use;
  }

  #forget(socket: Socket): ConnectionUse | undefined {
    const use = this.#connections.get(socket);
    this.#connections.delete(socket);
    this.#weight -= use?.weight ?? 0;
    return use;
  }

  #remove(socket: Socket): void {
    const use = this.#forget(socket);
    if (!use?.reloads) return;
    const times = this.#reservations.get(use.address) ?? [];
    times.push(this.#nowMs);
    this.#reservations.set(use.address, times);
    this.#reservationCount++;
  }

  #takeReservation(address: string): void {
    const times = this.#reservations.get(address);
    if (!times) return;
    times.shift();
    this.#reservationCount--;
    if (times.length === 0) this.#reservations.delete(address);
  }
}

function forwardedClientIn(head: string): string | undefined {
  const forwardedFor = /\nx-forwarded-for:(.*)/i.exec(head)?.[1]?.trim();
  if (forwardedFor === undefined) return undefined;
  return forwardedClient({
    "x-forwarded-for": forwardedFor,
    "user-agent": /\nuser-agent:(.*)/i.exec(head)?.[1]?.trim(),
  });
}

function forwardedClient(headers: IncomingHttpHeaders): string | undefined {
  const { "x-forwarded-for": forwardedFor, "user-agent": agent = "" } = headers;
  if (typeof forwardedFor !== "string") return undefined;
  // Only the first address is the client's. The others are of proxies, and may differ from one request to the next.
  const client = `${forwardedFor.split(",", 1)[0]} ${agent}`;
  // A slice of a string would keep the whole header in memory, so this copies it.
  return Buffer.from(client.slice(0, MAX_FORWARDED.characters), "latin1").toString("latin1");
}
