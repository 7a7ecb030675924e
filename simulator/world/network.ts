import type { Random } from "../../common/base/random.ts";

/** The mean distance between two points of the unit disc. */
const MEAN_DISTANCE = 0.905;

export interface Place {
  readonly zone: string;
  readonly x: number;
  readonly y: number;
  /** The delay of the host's last mile. */
  readonly accessMs: number;
}

export const CLOUD: Place = { zone: "", x: 0, y: 0, accessMs: 0 };

/**
 * Delays as in a network coordinate system with heights (Vivaldi, by Dabek and others). Sites lie on a disc round the
 * cloud, and the edges of a zone share a site.
 */
export class Network {
  /** The zones that can reach no other. A zone is listed once for each partition that cuts it off. */
  readonly cutOff: string[] = [];
  /** Further partitions. Each says whether it lies between two hosts, which it knows by their places. */
  readonly cuts = new Set<(a: Place, b: Place) => boolean>();
  readonly #msPerUnit: number;
  readonly #zones = new Map<string, Pick<Place, "x" | "y">>();

  /** Takes the mean one-way delay between two sites. */
  constructor(delayMs: number) {
    this.#msPerUnit = delayMs / MEAN_DISTANCE;
  }

  /** Places an edge at the site of its zone. An edge without a zone is a site of its own. */
  place(zone: string, meanAccessMs: number, random: Random): Place {
    const [radius, angle] = [Math.sqrt(random()), 2 * Math.PI * random()];
    const site = this.#zones.get(zone) ?? { x: radius * Math.cos(angle), y: radius * Math.sin(angle) };
    if (zone) this.#zones.set(zone, site);
    return { zone, x: site.x, y: site.y, accessMs: exponential(meanAccessMs, random) };
  }

  delayMs(a: Place, b: Place): number {
    return Math.max(1, Math.hypot(a.x - b.x, a.y - b.y) * this.#msPerUnit + a.accessMs + b.accessMs);
  }

  isCut(a: Place, b: Place): boolean {
    if (this.cuts.size > 0 && a !== b && [...this.cuts].some((cut) => cut(a, b) || cut(b, a))) return true;
    return (
      this.cutOff.length > 0 && a.zone !== b.zone && this.cutOff.some((zone) => zone === a.zone || zone === b.zone)
    );
  }
}

export function exponential(mean: number, random: Random): number {
  return -mean * Math.log(1 - random());
}
