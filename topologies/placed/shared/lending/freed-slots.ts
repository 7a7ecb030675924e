import { Counts } from "../../../../common/base/counts.ts";
import type { CloudFeed } from "./cloud-feeds.ts";
import type { Loans } from "./loans.ts";

/**
 * Passes on the pods' slots that loans have freed. The topology still counts a lent feed as its pod's child, so that slot
 * would go unused while the store, which is paid by the request, sent the loan or another feed of the stripe.
 *
 * Invariant: in each stripe, a pod is given no more feeds here than it has lent ones, so no pod has a child too many.
 */
export class FreedSlots {
  readonly #loans: Loans;
  /** By the key of the stripe: the pod of each feed that has a freed slot. */
  readonly #pods = new Map<string, Map<CloudFeed, string>>();

  constructor(loans: Loans) {
    this.#loans = loans;
  }

  podOf(key: string, feed: CloudFeed): string | undefined {
    return this.#pods.get(key)?.get(feed);
  }

  /** Shares out one stripe's freed slots again. A feed keeps its pod while it can. */
  share(key: string, feeds: readonly CloudFeed[]): void {
    const loans = this.#loans;
    const free = new Counts();
    const pods = new Set<string>();
    for (const feed of feeds) {
      const { parent } = feed.route;
      if (parent === undefined || !loans.byFeed.has(feed)) continue;
      free.add(parent, 1);
      pods.add(parent);
    }
    const onStore = [...new Set(feeds.map((feed) => loans.rootOf(feed)))].filter(({ route }) => !route.parent);
    const [before, after] = [this.#pods.get(key), new Map<CloudFeed, string>()];
    const give = (feed: CloudFeed, pod: string | undefined): void => {
      if (pod === undefined || after.has(feed) || free.of(pod) <= 0 || !loans.canLink(feed.edge, pod)) return;
      free.add(pod, -1);
      after.set(feed, pod);
    };
    for (const feed of onStore) give(feed, before?.get(feed));
    for (const feed of onStore) for (const pod of pods) give(feed, pod);
    for (const feed of onStore) if (before?.get(feed) !== after.get(feed)) loans.changed.add(feed.edge);
    this.#pods.set(key, after);
  }
}
