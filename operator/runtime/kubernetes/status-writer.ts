import type { V1ObjectMeta } from "@kubernetes/client-node";
import type { ChannelStatus } from "../../channel/status.ts";
import { withFault } from "../../reconcile/conditions.ts";
import { gistOf } from "../../reconcile/status.ts";
import type { Api } from "./api.ts";

/** Continuity, offload and cost drift all the time, and every write goes to etcd and to every watcher. */
const FIGURES_INTERVAL_MS = 15_000;

/** Writes one channel's status: news at once, and drifting figures now and then. */
export class StatusWriter {
  /** Why the newest generation of the spec is not being acted on. */
  refusal: { generation: number; message: string } | undefined;
  readonly #api: Api;
  readonly #metadata: V1ObjectMeta;
  #written: ChannelStatus | undefined;
  #writtenAtMs = 0;

  constructor(api: Api, metadata: V1ObjectMeta, written: ChannelStatus | undefined) {
    this.#api = api;
    this.#metadata = metadata;
    this.#written = written;
  }

  async write(observed: ChannelStatus): Promise<void> {
    const status = this.#withRefusal(observed);
    const written = this.#written;
    const isNews = !written || gistOf(status) !== gistOf(written);
    const isDue = Date.now() - this.#writtenAtMs >= FIGURES_INTERVAL_MS;
    if (!isNews && (!isDue || JSON.stringify(status) === JSON.stringify(written))) return;
    await this.#api.writeStatus(this.#metadata, status);
    this.#written = status;
    this.#writtenAtMs = Date.now();
  }

  #withRefusal(status: ChannelStatus): ChannelStatus {
    if (!this.refusal) return status;
    const { generation: observedGeneration, message } = this.refusal;
    return withFault({ ...status, observedGeneration }, { reason: "InvalidSpec", message }, this.#written, Date.now());
  }
}
