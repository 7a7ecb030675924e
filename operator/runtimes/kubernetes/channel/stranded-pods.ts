import type { Holdings } from "./owned-objects.ts";
import type { Announcer } from "../../../kube/event-recorder.ts";
import { Setbacks } from "../../../kube/retry-backoff.ts";

/** Removes pods whose kubelet is not there to confirm that they have stopped. */
export class StrandedPods {
  readonly #holdings: Holdings;
  readonly #announcer: Announcer;
  readonly #setbacks: Setbacks;
  /** By UID, for as long as a lagging cache still shows them. */
  #removed = new Set<string | undefined>();

  constructor(holdings: Holdings, announcer: Announcer) {
    this.#holdings = holdings;
    this.#announcer = announcer;
    this.#setbacks = new Setbacks((message) => announcer.log.warn(message));
  }

  async abandon(names: readonly string[]): Promise<void> {
    const { api, owner } = this.#holdings;
    const pods = names.length === 0 ? [] : this.#holdings.pods().filter(({ name }) => names.includes(name));
    this.#removed = new Set(pods.map(({ uid }) => uid).filter((uid) => this.#removed.has(uid)));
    this.#setbacks.keepOnly((name) => names.includes(name));
    for (const { name, uid, node, terminating } of pods.filter(({ uid }) => !this.#removed.has(uid))) {
      await this.#setbacks.try(name, "abandon", async () => {
        await api.delete({ kind: "Pod", name, namespace: owner.namespace }, uid, 0);
        this.#removed.add(uid);
        const message = `Replaced ${name}: its node ${node} is lost`;
        if (!terminating) this.#announcer.announce({ type: "Warning", reason: "PodReplaced", message });
      });
    }
  }
}
