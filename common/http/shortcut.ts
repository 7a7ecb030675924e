// A shortcut answers a plain GET with bytes that were prepared once for all clients, without Node's HTTP server.
//
// Low-latency players ask the same two things at the same moment, and then wait. Node makes kilobytes of objects for each
// request, and those of a waiting request outlive the young generation, so collecting them took half of an edge's CPU.
// A shortcut only ever gives the 200 that the handlers would give. Whatever it declines goes to them as usual.
import type { IncomingMessage, OutgoingHttpHeaders } from "node:http";
import type { Socket } from "node:net";
import type { Carrier } from "./carrier.ts";
import { mountOf, urlWithin, type Mount } from "./mount.ts";

/** A request that has waited this long for a shortcut goes to the handlers, which know when to give up on it. */
export const SHORTCUT_WAIT_MS = 2000;

/** Headers that give a request a body, change its answer or end its connection. */
const SPECIAL_HEADER =
  /\n(?:(?:content-length|transfer-encoding|expect|upgrade|range|if-[\w-]+):|(?:proxy-)?connection:(?! keep-alive\r))/i;
/** A strict subset of HTTP/1.1, so that nothing that a proxy could read differently is ever taken. */
const PLAIN_GET = /^GET (\/[!-~]*) HTTP\/1\.1\r\n(?:[\w-]+:[\t -~]*\r\n)+\r\n$/;
/** A request without this header must be refused (RFC 9112, section 3.2). */
const HOST_HEADER = /\nhost:/i;

/** A whole response, ready to be written. */
export interface Prepared {
  /** The status line and the headers, for HTTP/1.1. */
  readonly head: Uint8Array;
  /** The headers, for HTTP/2. */
  readonly fields: OutgoingHttpHeaders;
  readonly body: Uint8Array;
}

export interface Shortcut {
  /** Returns "later" if the answer is about to exist, and nothing to decline. `head` is the request's whole text. */
  answer(url: string, socket: Socket, head: string): Prepared | "later" | undefined;
  /** Calls `retry` once, from the work queue, when there may be an answer, and within a second in any case. */
  wait(retry: () => void): void;
  /** Watches an answer that the kernel did not take at once, until its carrier closes or the result is called. */
  watch(carrier: Carrier): () => void;
}

/**
 * Checks a request before the shortcut sees it. Returns the URL to pass on, or undefined to leave it to the handlers.
 */
export type UrlFilter = (url: string) => string | undefined;

/** What the handlers of one mount have told a connection. */
interface Offer {
  shortcut?: Shortcut;
  filter?: UrlFilter;
}

/** One connection may ask for several mounts, and must never get one's answer through another's filter. */
const offers = new WeakMap<Socket, Map<Mount, Offer>>();
const waits = new WeakMap<IncomingMessage, number>();

/** Lets later requests on this request's connection take the shortcut. A handler calls it for a request that it serves. */
export function offerShortcut(request: IncomingMessage, shortcut: Shortcut): void {
  offerTo(request).shortcut = shortcut;
}

/** Sets a connection's filter. A handler that refuses some requests must call this, or a shortcut would bypass it. */
export function filterShortcut(request: IncomingMessage, filter: UrlFilter): void {
  offerTo(request).filter = filter;
}

/** How long the request waited for a shortcut before it came to the handlers. */
export function waitedMs(request: IncomingMessage): number {
  return waits.get(request) ?? 0;
}

export function noteWaited(request: IncomingMessage, ms: number): void {
  waits.set(request, ms);
}

export function hasShortcut(socket: Socket): boolean {
  return offers.has(socket);
}

/** The shortcut that may answer `head`, and the URL to give it, if `head` is exactly one request that it may answer. */
export function shortcutFor(socket: Socket, head: string): { shortcut: Shortcut; url: string } | undefined {
  const whole = PLAIN_GET.exec(head)?.[1];
  if (whole === undefined || SPECIAL_HEADER.test(head) || !HOST_HEADER.test(head)) return undefined;
  for (const [mount, { shortcut, filter }] of offers.get(socket) ?? []) {
    const within = shortcut && urlWithin(mount, whole);
    const url = within && filter ? filter(within) : within;
    if (shortcut && url) return { shortcut, url };
  }
  return undefined;
}

function offerTo(request: IncomingMessage): Offer {
  const [mount, byMount] = [mountOf(request), offers.get(request.socket) ?? new Map<Mount, Offer>()];
  let offer = byMount.get(mount);
  if (offer) return offer;
  for (const old of byMount.keys()) if (old.signal?.aborted) byMount.delete(old);
  offers.set(request.socket, byMount.set(mount, (offer = {})));
  return offer;
}
