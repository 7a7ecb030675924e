import { SetMap } from "../../../../common/base/set-map.ts";
import type { Stripe } from "../../../../common/model/block.ts";
import type { Participant, Route } from "../../../contract/topology.ts";

/** One stripe that an edge would take from a cloud pod or the store, and that a lender could send instead. */
export interface CloudFeed {
  readonly edge: string;
  route: Route;
  readonly sinceMs: number;
}

export function keyOf({ stripe, stripes }: Stripe): string {
  return `${stripe}/${stripes}`;
}

/** Remembers the routes that a topology has given, and indexes those that load the cloud. */
export class CloudFeeds {
  readonly participants = new Map<string, Participant>();
  /** By the key of the stripe, and then by edge. */
  readonly byStripe = new Map<string, Map<string, CloudFeed>>();
  readonly #routes = new Map<string, readonly Route[]>();
  readonly #children = new SetMap<string, string>();

  routesOf(id: string): readonly Route[] {
    return this.#routes.get(id) ?? [];
  }

  find(edge: string, stripe: Stripe): CloudFeed | undefined {
    return this.byStripe.get(keyOf(stripe))?.get(edge);
  }

  /** Records a peer's routes, and returns the cloud feeds that it no longer has. */
  record(id: string, routes: readonly Route[], nowMs: number): CloudFeed[] {
    const ended = new Set(this.routesOf(id).flatMap((route) => this.find(id, route) ?? []));
    for (const { parent = "" } of this.routesOf(id)) this.#children.delete(parent, id);
    if (routes.length > 0) this.#routes.set(id, routes);
    else this.#routes.delete(id);
    for (const route of routes) {
      if (this.#isEdge(route.parent)) this.#children.add(route.parent as string, id);
      // The whole swarm depends on an urgent route, and a route with a turn has no time for another hop.
      else if (this.#isEdge(id) && !route.urgent && !route.turn) ended.delete(this.#put(id, route, nowMs));
    }
    for (const { route } of ended) this.byStripe.get(keyOf(route))?.delete(id);
    return [...ended];
  }

  /** Whether more than this many hops lie between a feed's edge and one of its known descendants on that stripe. */
  isDeeperThan(edge: string, stripe: Stripe, hops: number): boolean {
    if (hops < 0) return true;
    const isFed = (route: Route): boolean => route.parent === edge && overlaps(route, stripe);
    return [...this.#children.get(edge)].some(
      (child) => this.routesOf(child).some(isFed) && this.isDeeperThan(child, stripe, hops - 1),
    );
  }

  #isEdge(id = ""): boolean {
    return this.participants.get(id)?.role === "edge";
  }

  #put(edge: string, route: Route, nowMs: number): CloudFeed {
    const feeds = this.byStripe.get(keyOf(route)) ?? new Map<string, CloudFeed>();
    const feed = Object.assign(feeds.get(edge) ?? { edge, sinceMs: nowMs }, { route });
    this.byStripe.set(keyOf(route), feeds.set(edge, feed));
    return feed;
  }
}

/** Whether two stripes share blocks. One count of stripes is always a multiple of the other. */
function overlaps(one: Stripe, other: Stripe): boolean {
  const stripes = Math.min(one.stripes, other.stripes);
  return one.stripe % stripes === other.stripe % stripes;
}
