import { revisionOf } from "../../../specs/pod-template.ts";
import { ApiError } from "../../../kube/client/api-error.ts";
import type { Holdings } from "./owned-objects.ts";
import { refusalText } from "./refusal-text.ts";
import { roleOf, type Rented } from "./pod-writer.ts";
import type { Announcer } from "../../../kube/event-recorder.ts";
import { Setbacks } from "../../../kube/retry-backoff.ts";

/** Puts angels and helpers to the API server as a dry run, so that a wrong template shows before the event needs one. */
export class Rehearsals {
  readonly #holdings: Holdings;
  readonly #setbacks: Setbacks;
  /** The revision that each role last passed with. */
  readonly #passed = new Map<string, string | undefined>();

  constructor(holdings: Holdings, announcer: Announcer) {
    this.#holdings = holdings;
    this.#setbacks = new Setbacks((message) => announcer.log.warn(message));
  }

  get problem(): string | undefined {
    return this.#setbacks.problem;
  }

  async run(pods: readonly Rented[]): Promise<void> {
    const untried = pods.filter((pod) => this.#passed.get(roleOf(pod)) !== revisionOf(pod));
    this.#setbacks.keepOnly((role) => untried.some((pod) => roleOf(pod) === role));
    for (const pod of untried) {
      const hasPassed = await this.#setbacks.try(roleOf(pod), revisionOf(pod) ?? "", () => this.#try(pod));
      if (hasPassed) this.#passed.set(roleOf(pod), revisionOf(pod));
    }
  }

  async #try(pod: Rented): Promise<void> {
    try {
      await this.#holdings.api.create(pod, "All");
    } catch (error) {
      if (!(error instanceof ApiError && error.isRefusal)) throw error;
      // Quota that is used up today says nothing of the template.
      if (error.explanation.includes("exceeded quota")) return;
      throw new Error(`spec.${roleOf(pod)}s.podTemplate would be refused: ${refusalText(error)}`, { cause: error });
    }
  }
}
