import { timestamp } from "../../../../common/base/wording.ts";
import type { ResourceStatus } from "../../../api/resources.ts";
import { unless } from "../../../kube/client/api-error.ts";
import type { Api } from "../../../kube/client/api.ts";
import { definitionOf, type Owner } from "./owned-objects.ts";

/** The least time between writes of figures. They drift all the time, and each write goes to etcd and every watcher. */
const FIGURES_INTERVAL_MS = 15_000;
/** How often a running resource's status is renewed, so that a reader can tell when the operator is down. */
const HEARTBEAT_MS = 55_000;

/** What a writer needs to know of one kind's status. */
export interface StatusPacing<Status> {
  /** The status without its drifting figures. */
  digestOf(status: Status): string;
  /** Whether the status has figures from a registrar, which go stale. */
  isLive(status: Status): boolean;
}

/** Writes one resource's status: changed conditions and counts at once, and drifting figures now and then. */
export class StatusWriter<Status extends ResourceStatus> {
  readonly #pacing: StatusPacing<Status>;
  readonly #api: Api;
  readonly #owner: Owner;
  #written: Status | undefined;
  #writtenAtMs = performance.now();

  constructor(api: Api, owner: Owner, pacing: StatusPacing<Status>, written: Status | undefined) {
    this.#pacing = pacing;
    this.#api = api;
    this.#owner = owner;
    this.#written = written;
  }

  async write(status: Status): Promise<void> {
    if (!this.#isDue(status)) return;
    const { name, namespace, uid } = this.#owner;
    // The test on the UID keeps the status of a deleted resource off its namesake.
    const operations = [
      { op: "test", path: "/metadata/uid", value: uid },
      { op: "add", path: "/status", value: { ...status, observedTime: timestamp(Date.now()) } },
    ];
    await unless(404, this.#api.patch({ ...definitionOf(this.#owner).api, name, namespace }, operations, "status"));
    this.#written = status;
    this.#writtenAtMs = performance.now();
  }

  #isDue(status: Status): boolean {
    if (!this.#written || this.#pacing.digestOf(status) !== this.#pacing.digestOf(this.#written)) return true;
    const ageMs = performance.now() - this.#writtenAtMs;
    if (ageMs < FIGURES_INTERVAL_MS) return false;
    return figuresOf(status) !== figuresOf(this.#written) || (this.#pacing.isLive(status) && ageMs >= HEARTBEAT_MS);
  }
}

/** A status for comparison. It leaves out the ledger and the time, which change even while nothing happens. */
function figuresOf(status: ResourceStatus): string {
  return JSON.stringify({ ...status, ledger: undefined, observedTime: undefined });
}
