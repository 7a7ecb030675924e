import type { OwnedObjects } from "./owned-objects.ts";
import type { EventRecorder } from "../../../kube/event-recorder.ts";
import { RetryBackoff } from "../../../kube/retry-backoff.ts";

/** Removes pods whose kubelet is not there to confirm that they have stopped. */
export class StrandedPods {
  readonly #owned: OwnedObjects;
  readonly #recorder: EventRecorder;
  readonly #retries: RetryBackoff;
  /** By UID, for as long as a lagging cache still shows them. */
  #removed = new Set<string | undefined>();

  constructor(owned: OwnedObjects, recorder: EventRecorder) {
    this.#owned = owned;
    this.#recorder = recorder;
    this.#retries = new RetryBackoff((message) => recorder.log.warn(message));
  }

  async abandon(names: readonly string[]): Promise<void> {
    const { api, owner } = this.#owned;
    const pods = names.length === 0 ? [] : this.#owned.pods().filter(({ name }) => names.includes(name));
    this.#removed = new Set(pods.map(({ uid }) => uid).filter((uid) => this.#removed.has(uid)));
    this.#retries.keepOnly((name) => names.includes(name));
    for (const { name, uid, node, terminating } of pods.filter(({ uid }) => !this.#removed.has(uid))) {
      await this.#retries.try(name, "abandon", async () => {
        await api.delete({ kind: "Pod", name, namespace: owner.namespace }, uid, 0);
        this.#removed.add(uid);
        const message = `Replaced ${name}: its node ${node} is lost`;
        if (!terminating) this.#recorder.record({ type: "Warning", reason: "PodReplaced", message });
      });
    }
  }
}
