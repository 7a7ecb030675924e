import type { DirectoryEntry } from "../../proto/generated/halocast/v1/portal.ts";
import { joinAddress } from "../../common/base/host-port.ts";
import { parseAddress } from "../../common/model/networks.ts";
import type { Location } from "./site-map.ts";

/** The most edges that one viewer is offered. */
const MAX_OFFERS = 3;

/** An edge to which a viewer is sent. */
export interface Offer {
  /** The URL to which the edge's routes are relative. It ends in a slash. */
  readonly url: string;
  /** A short name for the edge, which is the same in every portal. */
  readonly key: string;
  readonly joinedAtMs: number;
}

/**
 * Chooses a viewer's edges, the best first, by weighted rendezvous hashing (Thaler and Ravishankar; the weights are
 * Schindelhauer and Schomaker's). Edges thus get new viewers in proportion to their room, and every portal gives the same
 * answer for one `seed` without sharing any state.
 *
 * The edge with the key `current` stays first while it is healthy, even when it is full: the viewer is already there.
 */
export function offersFor({ edges, url: pattern }: Location, seed: string, current = ""): Offer[] {
  const seedHash = hashOf(seed);
  const scored = [...edges].flatMap((edge) => {
    const [hash, room] = [hashOf(edge.id), edge.access?.room ?? 0];
    const isCurrent = keyOf(hash) === current;
    if (!edge.isHealthy || (room === 0 && !isCurrent)) return [];
    return [{ edge, hash, score: isCurrent ? Infinity : -room / Math.log((mixed(hash ^ seedHash) + 0.5) / 2 ** 32) }];
  });
  const offers: Offer[] = [];
  for (const { edge, hash } of scored.sort((a, b) => b.score - a.score)) {
    const url = urlOf(edge, pattern);
    // The edges of a site may share one URL, as behind a load balancer.
    if (url && !offers.some((offer) => offer.url === url))
      offers.push({ url, key: keyOf(hash), joinedAtMs: edge.joinedAtMs });
    if (offers.length === MAX_OFFERS) break;
  }
  return offers;
}

/** Where a browser reaches an edge: by its site's pattern, or else by HTTPS if the edge can, or else by its own address. */
export function urlOf(edge: DirectoryEntry, pattern: string): string | undefined {
  const { id, node, localHost, access } = edge;
  // An edge states its own name, node and address, so each is kept to the characters of a host name.
  const label = (text: string): string => text.replace(/[^a-z\d.-]/gi, "-");
  const values: Record<string, string> = {
    name: label(id.replace(/@.*/, "")),
    node: label(node || id.replace(/@.*/, "")),
    ip: label(localHost).replaceAll(".", "-"),
  };
  const { httpsPort = 0, httpsHost = "" } = access ?? {};
  let url: string;
  if (pattern) url = pattern.replace(/\{(name|node|ip)\}/g, (_whole, key: string) => values[key] as string);
  else if (httpsPort && httpsHost) url = `https://${joinAddress(httpsHost, httpsPort)}`;
  else return plainUrlOf(edge);
  return baseUrl(url, access?.path);
}

/** An edge's plain HTTP port, at its own address. */
export function plainUrlOf({ localHost, access }: DirectoryEntry): string | undefined {
  if (parseAddress(localHost) === undefined) return undefined;
  return baseUrl(`http://${joinAddress(localHost, access?.httpPort ?? 0)}`, access?.path);
}

/** The URL of an edge's routes. A pool's edge has those of each channel under a path of their own. */
function baseUrl(url: string, path = ""): string | undefined {
  return URL.canParse(url) ? new URL(url).href.replace(/\/?$/, () => `${path}/`) : undefined;
}

function keyOf(hash: number): string {
  return hash.toString(36);
}

/** The 32-bit FNV-1a hash. */
function hashOf(text: string): number {
  let hash = 0x811c9dc5;
  for (let index = 0; index < text.length; index++) hash = Math.imul(hash ^ text.charCodeAt(index), 0x01000193);
  return mixed(hash);
}

/** The finaliser of Appleby's MurmurHash3, which lets every bit of the input reach every bit of the result. */
function mixed(input: number): number {
  const first = Math.imul(input ^ (input >>> 16), 0x85ebca6b);
  const second = Math.imul(first ^ (first >>> 13), 0xc2b2ae35);
  return (second ^ (second >>> 16)) >>> 0;
}
