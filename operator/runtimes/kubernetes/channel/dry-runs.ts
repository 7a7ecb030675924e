import { revisionOf } from "../../../specs/pod-template.ts";
import { ApiError } from "../../../kube/client/api-error.ts";
import type { OwnedObjects } from "./owned-objects.ts";
import { refusalText } from "./refusal-text.ts";
import { roleOf, type DesiredPod } from "./pod-writer.ts";
import type { EventRecorder } from "../../../kube/event-recorder.ts";
import { RetryBackoff } from "../../../kube/retry-backoff.ts";

/** Puts angels and helpers to the API server as a dry run, so that a wrong template shows before the event needs one. */
export class DryRuns {
  readonly #owned: OwnedObjects;
  readonly #retries: RetryBackoff;
  /** The revision that each role last passed with. */
  readonly #passed = new Map<string, string | undefined>();

  constructor(owned: OwnedObjects, recorder: EventRecorder) {
    this.#owned = owned;
    this.#retries = new RetryBackoff((message) => recorder.log.warn(message));
  }

  get problem(): string | undefined {
    return this.#retries.problem;
  }

  async run(pods: readonly DesiredPod[]): Promise<void> {
    const untried = pods.filter((pod) => this.#passed.get(roleOf(pod)) !== revisionOf(pod));
    this.#retries.keepOnly((role) => untried.some((pod) => roleOf(pod) === role));
    for (const pod of untried) {
      const hasPassed = await this.#retries.try(roleOf(pod), revisionOf(pod) ?? "", () => this.#try(pod));
      if (hasPassed) this.#passed.set(roleOf(pod), revisionOf(pod));
    }
  }

  async #try(pod: DesiredPod): Promise<void> {
    try {
      await this.#owned.api.create(pod, "All");
    } catch (error) {
      if (!(error instanceof ApiError && error.isRefusal)) throw error;
      // Quota that is used up today says nothing of the template.
      if (error.explanation.includes("exceeded quota")) return;
      throw new Error(`spec.${roleOf(pod)}s.podTemplate would be refused: ${refusalText(error)}`, { cause: error });
    }
  }
}
