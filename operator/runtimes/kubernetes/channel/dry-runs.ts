import type { Logger } from "pino";
import { backoffMs } from "../../../../common/base/backoff.ts";
import { ApiError, refusalText } from "../../../kube/client/api-error.ts";
import { RetryBackoff } from "../../../kube/retry-backoff.ts";
import { roleOf, type DesiredPod, type DesiredObject } from "../../../specs/desired-state.ts";
import { revisionOf } from "../../../specs/pod-template.ts";
import type { Refusal } from "../../../state/observed.ts";
import type { OwnedObjects } from "./owned-objects.ts";

const DAEMON_SET_BACKOFF = { firstMs: 5000, longestMs: 60_000 };

/** Submits a channel's pods to the API server as dry runs, to learn why it would refuse them. */
export class DryRuns {
  readonly #owned: OwnedObjects;
  readonly #retries: RetryBackoff;
  /** The revision that each rented role last passed with. */
  readonly #passed = new Map<string, string | undefined>();
  /** Present while the edges' DaemonSet has fewer pods than it wants. */
  #shortage: { tries: number; nextAtMs: number; refusal?: string | undefined } | undefined;

  constructor(owned: OwnedObjects, log: Logger) {
    this.#owned = owned;
    this.#retries = new RetryBackoff(log);
  }

  /** Why the template of the angels or of the helpers would be refused. */
  get problem(): string | undefined {
    return this.#retries.problem;
  }

  get daemonSetRefusals(): Refusal[] {
    const message = this.#shortage?.refusal;
    return message === undefined ? [] : [{ role: "edge", message }];
  }

  /** Tries each new revision of an angel or a helper, so that a wrong template shows before such a pod is needed. */
  async checkRentedPods(pods: readonly DesiredPod[]): Promise<void> {
    const untried = pods.filter((pod) => this.#passed.get(roleOf(pod)) !== revisionOf(pod));
    this.#retries.keepOnly((role) => untried.some((pod) => roleOf(pod) === role));
    for (const pod of untried) {
      const hasPassed = await this.#retries.try(roleOf(pod), revisionOf(pod) ?? "", async () => {
        const refusal = await this.#refusalOf(pod);
        // Quota that is used up today says nothing of the template.
        if (refusal !== undefined && !refusal.includes("exceeded quota"))
          throw new Error(`spec.${roleOf(pod)}s.podTemplate would be refused: ${refusal}`);
      });
      if (hasPassed) this.#passed.set(roleOf(pod), revisionOf(pod));
    }
  }

  /** Tries the pod of a DaemonSet that stays short of pods. Unlike a Deployment, it does not say why in its status. */
  async checkDaemonSet(objects: readonly DesiredObject[]): Promise<void> {
    const template = objects.find((object) => object.kind === "DaemonSet")?.spec?.template;
    const wanted = this.#owned.objects("DaemonSet")[0]?.pods?.wanted ?? 0;
    const edges = this.#owned
      .pods()
      .filter(({ role, injected, finished }) => role === "edge" && !injected && !finished);
    if (!template || edges.length >= wanted) return void (this.#shortage = undefined);

    const shortage = (this.#shortage ??= { tries: 0, nextAtMs: performance.now() + DAEMON_SET_BACKOFF.firstMs });
    if (performance.now() < shortage.nextAtMs) return;
    shortage.nextAtMs = performance.now() + backoffMs(DAEMON_SET_BACKOFF, ++shortage.tries);
    const { name, namespace } = this.#owned.owner;
    const metadata = { ...template.metadata, namespace, generateName: `${name}-edge-` };
    shortage.refusal = await this.#refusalOf({ ...template, kind: "Pod", metadata }).catch(() => shortage.refusal);
  }

  /** Resolves with nothing if the pod would be admitted. It throws if the API server gives no verdict. */
  async #refusalOf(pod: DesiredPod): Promise<string | undefined> {
    try {
      await this.#owned.api.create(pod, "All");
      return undefined;
    } catch (error) {
      if (error instanceof ApiError && error.isRefusal) return refusalText(error);
      throw error;
    }
  }
}
