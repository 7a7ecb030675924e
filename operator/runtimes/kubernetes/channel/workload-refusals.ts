import { backoffMs } from "../../../../common/base/backoff.ts";
import { ROLES } from "../../../../common/model/role.ts";
import type { DesiredObject } from "../../../specs/desired-state.ts";
import type { Refusal } from "../../../state/observed.ts";
import { ApiError } from "../../../kube/client/api-error.ts";
import type { OwnedObjects } from "./owned-objects.ts";
import { refusalText } from "./refusal-text.ts";

const TRIAL = { firstMs: 5000, longestMs: 60_000 };

/**
 * Why a Deployment or a DaemonSet lacks pods. A Deployment says so in its status. A DaemonSet does not, so one that
 * stays short has its pod put to the API server as a dry run.
 */
export class WorkloadRefusals {
  readonly #owned: OwnedObjects;
  #shortage: { trials: number; nextAtMs: number; refusal: string | undefined } | undefined;

  constructor(owned: OwnedObjects) {
    this.#owned = owned;
  }

  get all(): Refusal[] {
    const refusals = this.#owned.objects("Deployment").flatMap(({ name, pods }) => {
      const role = ROLES.find((one) => name.endsWith(`-${one}`));
      return role && pods?.refusal ? [{ role, message: refusalText(pods.refusal) }] : [];
    });
    const message = this.#shortage?.refusal;
    return message === undefined ? refusals : [...refusals, { role: "edge", message }];
  }

  async review(objects: readonly DesiredObject[]): Promise<void> {
    const owned = this.#owned;
    const template = objects.find((object) => object.kind === "DaemonSet")?.spec?.template;
    const wanted = owned.objects("DaemonSet")[0]?.pods?.wanted ?? 0;
    const edges = owned.pods().filter(({ role, injected, finished }) => role === "edge" && !injected && !finished);
    if (!template || edges.length >= wanted) return void (this.#shortage = undefined);
    const shortage = (this.#shortage ??= {
      trials: 0,
      nextAtMs: performance.now() + TRIAL.firstMs,
      refusal: undefined,
    });
    if (performance.now() < shortage.nextAtMs) return;
    shortage.nextAtMs = performance.now() + backoffMs(TRIAL, ++shortage.trials);

    const { name, namespace } = owned.owner;
    const metadata = { ...template.metadata, namespace, generateName: `${name}-edge-` };
    try {
      await owned.api.create({ ...template, kind: "Pod", metadata }, "All");
      shortage.refusal = undefined;
    } catch (error) {
      if (error instanceof ApiError && error.isRefusal) shortage.refusal = refusalText(error);
    }
  }
}
