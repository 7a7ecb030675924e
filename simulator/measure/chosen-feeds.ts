import { carries, type Stripe } from "../../common/model/block.ts";
import type { PeerAction } from "../../sidecar/core/peer/shared/actions.ts";
import type { VirtualClock } from "../world/clock.ts";
import type { Host } from "../world/host.ts";

/** How long a cycle may last. Two edges can choose each other before either hears of it. */
const GRACE_MS = 2000;
const CHECK_MS = 250;

type Subscriber = Pick<Host, "contact" | "isFrozen">;
type Subscribed = Stripe & { readonly feed: number; readonly parent: string };

/** Looks for lasting cycles among the open feeds, starting from each feed that an edge chose for itself. */
export class ChosenFeeds {
  readonly #clock: VirtualClock;
  readonly #found: (what: string) => void;
  /** Each host's feeds, by key, the newest first. An older feed on the same stripe is handing over. */
  readonly #open = new Map<string, { host: Subscriber; feeds: Subscribed[] }>();

  constructor(clock: VirtualClock, found: (what: string) => void) {
    this.#clock = clock;
    this.#found = found;
  }

  acted(host: Subscriber, action: Extract<PeerAction, { type: "subscribe" | "unsubscribe" }>): void {
    const { id, key } = host.contact;
    const feeds = this.#open.get(key)?.feeds.filter(({ feed }) => feed !== action.feed) ?? [];
    this.#open.set(key, { host, feeds });
    if (action.type === "unsubscribe") return;
    const { stripes, stripe } = action.subscription;
    feeds.unshift({ feed: action.feed, parent: action.parent.key, stripes, stripe });
    // Only a peer record has attributes, so a parent without them was assigned by the registrar.
    if (!action.parent.attributes || !this.#loops(key, stripe)) return;
    const endsAtMs = this.#clock.nowMs + GRACE_MS;
    this.#clock.every(CHECK_MS, () => {
      if (!this.#loops(key, stripe)) return false;
      if (this.#clock.nowMs < endsAtMs) return true;
      this.#found(`${id} has been its own ancestor for block ${stripe} for ${GRACE_MS / 1000} s`);
      return false;
    });
  }

  forget(key: string): void {
    this.#open.delete(key);
  }

  #loops(start: string, sequence: number): boolean {
    const seen = new Set<string>();
    for (let key: string | undefined = start; key !== undefined;) {
      if (seen.has(key)) return key === start;
      seen.add(key);
      const subscriber = this.#open.get(key);
      if (subscriber?.host.isFrozen) return false;
      key = subscriber?.feeds.find((feed) => carries(feed, sequence))?.parent;
    }
    return false;
  }
}
