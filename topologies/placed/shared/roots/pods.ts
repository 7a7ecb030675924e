import { canLink } from "../../../../common/model/reachability.ts";
import { slotsIn } from "../../../../common/model/slots.ts";
import type { Participant, Route } from "../../../contract/topology.ts";

/** One stripe that a peer takes from a cloud pod. Without a parent, the store serves it. */
export interface CloudFeed {
  readonly owner: { readonly participant: Participant };
  readonly stripe: number;
  parent: Pod | undefined;
  /** A full pod gives up the feed with the lowest priority. A pod's own feeds have Infinity. */
  priority: number;
}

export interface Pod {
  participant: Participant;
  /** The feeds that the pod takes, by stripe. The source needs none. */
  readonly feeds: Map<number, CloudFeed>;
  readonly children: Set<CloudFeed>;
}

/**
 * Shares out the slots of the source, the helpers and the angels, and has those pods feed one another.
 * Invariant: no pod has more children than slots, and each pod takes every stripe that it passes on.
 */
export class Pods {
  /** The feeds for which there is no room. */
  readonly waiting = new Set<CloudFeed>();
  readonly #stripes: number;
  readonly #moved: (feed: CloudFeed) => void;
  readonly #avoids: (feed: CloudFeed, pod: Pod) => boolean;
  /** The feeds that the current `attach` has displaced, and has yet to attach elsewhere. */
  readonly #displaced: CloudFeed[] = [];
  /** The pods by id, the source first. */
  readonly #pods = new Map<string, Pod>();

  constructor(stripes: number, moved: (feed: CloudFeed) => void, avoids: (feed: CloudFeed, pod: Pod) => boolean) {
    this.#stripes = stripes;
    this.#moved = moved;
    this.#avoids = avoids;
  }

  get(id: string): Pod | undefined {
    return this.#pods.get(id);
  }

  put(participant: Participant): void {
    const pod = this.#pods.get(participant.id) ?? { participant, feeds: new Map(), children: new Set<CloudFeed>() };
    pod.participant = participant;
    this.#pods.set(participant.id, pod);
    while (this.#freeSlots(pod) < 0 && pod.children.size > 0) this.reattach(lowestOf(pod.children) as CloudFeed);
    for (let stripe = 0; participant.role === "helper" && stripe < this.#stripes; stripe++)
      if (!pod.feeds.has(stripe)) this.attach(this.#feedFor(pod, stripe));
  }

  remove(pod: Pod): void {
    this.#pods.delete(pod.participant.id);
    for (const feed of pod.feeds.values()) this.detach(feed);
    for (const feed of [...pod.children].sort((a, b) => Number(isForPod(b)) - Number(isForPod(a)))) this.reattach(feed);
  }

  /**
   * Links the pods' own feeds and the edges' new feeds as reported, where that is valid. A feed that was on the store
   * waits, and the rest are attached as usual. Pods go first and then the higher priorities, in case slots are short.
   */
  adopt(reports: ReadonlyMap<string, readonly Route[]>, edgeFeeds: ReadonlyMap<CloudFeed, string | undefined>): void {
    const claims = new Map(edgeFeeds);
    const feedOf = (pod: Pod, stripe: number): CloudFeed => pod.feeds.get(stripe) ?? this.#feedFor(pod, stripe);
    const takers = [...this.#pods.values()].filter(({ participant }) => participant.role !== "source");
    for (const pod of takers)
      for (const route of reports.get(pod.participant.id) ?? [])
        if (isWholeStripe(route, this.#stripes)) claims.set(feedOf(pod, route.stripe), route.parent);
    for (const [{ stripe }, parent = ""] of claims) {
      const pod = this.#pods.get(parent);
      if (pod?.participant.role === "angel") feedOf(pod, stripe);
    }
    const byPriority = [...edgeFeeds.keys()].sort((a, b) => b.priority - a.priority);
    const feeds = [...takers.flatMap((pod) => [...pod.feeds.values()]), ...byPriority];
    for (const feed of feeds) this.detach(feed);
    const unlinked = feeds.filter((feed) => !this.#keep(feed, this.#pods.get(claims.get(feed) ?? "")));
    for (const feed of unlinked) {
      if (claims.has(feed) && claims.get(feed) === undefined) this.waiting.add(feed);
      else this.attach(feed);
    }
  }

  /** Takes a free slot, starts an angel on the stripe, or displaces a feed of lower priority. Returns whether it could. */
  attach(feed: CloudFeed): boolean {
    this.#attach(feed);
    for (let next; (next = this.#displaced.pop());) this.#attach(next);
    return feed.parent !== undefined;
  }

  reattach(feed: CloudFeed): void {
    this.detach(feed);
    this.attach(feed);
  }

  detach(feed: CloudFeed): void {
    feed.parent?.children.delete(feed);
    feed.parent = undefined;
    this.waiting.delete(feed);
    this.#moved(feed);
  }

  /** Stops angels taking stripes that they have nobody to give to. */
  releaseIdleAngels(): void {
    for (const pod of [...this.#pods.values()].reverse()) {
      if (pod.participant.role !== "angel") continue;
      const given = new Set([...pod.children].map(({ stripe }) => stripe));
      for (const feed of pod.feeds.values()) {
        if (given.has(feed.stripe)) continue;
        pod.feeds.delete(feed.stripe);
        this.detach(feed);
      }
    }
  }

  #attach(feed: CloudFeed): void {
    const fit = [...this.#pods.values()].filter((pod) => this.#suits(pod, feed));
    const fed = fit.filter((pod) => this.#reaches(pod, feed));
    const parent =
      fed.find((pod) => this.#freeSlots(pod) > 0) ??
      (isForPod(feed) ? undefined : this.#startAngel(fit, feed.stripe)) ??
      this.#displace(fed, feed);
    if (parent) this.waiting.delete(feed);
    else this.waiting.add(feed);
    parent?.children.add(feed);
    if (parent !== feed.parent) this.#moved(feed);
    feed.parent = parent;
  }

  /** Links a feed to its reported pod, and returns whether that was possible. */
  #keep(feed: CloudFeed, pod: Pod | undefined): boolean {
    if (!pod || this.#freeSlots(pod) <= 0 || !this.#suits(pod, feed) || !this.#reaches(pod, feed)) return false;
    pod.children.add(feed);
    feed.parent = pod;
    return true;
  }

  #suits(pod: Pod, feed: CloudFeed): boolean {
    return canLink(pod.participant, feed.owner.participant) && (isForPod(feed) || !this.#avoids(feed, pod));
  }

  /** Whether the pod has the stripe, and not by way of that feed. */
  #reaches(pod: Pod, feed: CloudFeed): boolean {
    if (!this.#pods.has(pod.participant.id)) return false;
    const own = pod.feeds.get(feed.stripe);
    if (!own) return pod.participant.role === "source";
    return own !== feed && (!own.parent || this.#reaches(own.parent, feed));
  }

  /** Starts an angel on a stripe. It needs two free slots, since one only makes up for the slot that feeds it. */
  #startAngel(pods: readonly Pod[], stripe: number): Pod | undefined {
    const [angel] = pods
      .filter((pod) => pod.participant.role === "angel" && !pod.feeds.has(stripe) && this.#freeSlots(pod) >= 2)
      .sort((a, b) => this.#freeSlots(b) - this.#freeSlots(a));
    if (angel) this.#attach(this.#feedFor(angel, stripe));
    return angel;
  }

  #feedFor(pod: Pod, stripe: number): CloudFeed {
    const feed = { owner: pod, stripe, parent: undefined, priority: Infinity };
    pod.feeds.set(stripe, feed);
    this.#moved(feed);
    return feed;
  }

  #displace(pods: readonly Pod[], { priority }: CloudFeed): Pod | undefined {
    const lowest = lowestOf(pods.flatMap(({ children }) => lowestOf(children) ?? []));
    const parent = lowest?.parent;
    if (!lowest || lowest.priority >= priority) return undefined;
    this.detach(lowest);
    this.#displaced.push(lowest);
    return parent;
  }

  /** A pod's free slots. The source keeps one stream for the store. */
  #freeSlots({ participant, children }: Pod): number {
    const kept = participant.role === "source" ? this.#stripes : 0;
    return slotsIn(participant.streams, this.#stripes) - kept - children.size;
  }
}

/** Whether a reported route is for one of that many stripes. */
export function isWholeStripe({ stripe, stripes }: Route, count: number): boolean {
  return stripes === count && Number.isInteger(stripe) && stripe >= 0 && stripe < count;
}

function isForPod({ owner }: CloudFeed): boolean {
  return owner.participant.role !== "edge";
}

function lowestOf(feeds: Iterable<CloudFeed>): CloudFeed | undefined {
  let lowest: CloudFeed | undefined;
  for (const feed of feeds) if (!lowest || feed.priority <= lowest.priority) lowest = feed;
  return lowest;
}
