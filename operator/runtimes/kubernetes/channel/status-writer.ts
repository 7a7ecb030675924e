import { timestamp } from "../../../../common/base/wording.ts";
import { CHANNELS } from "../../../api/schema.ts";
import type { ChannelStatus } from "../../../api/status.ts";
import { unless } from "../../../kube/client/api-error.ts";
import type { Api } from "../../../kube/client/api.ts";
import { statusDigest } from "../../../status/status.ts";
import type { Owner } from "./owned-objects.ts";

/** The least time between writes of figures. They drift all the time, and each write goes to etcd and every watcher. */
const FIGURES_INTERVAL_MS = 15_000;
/** How often a running channel's status is renewed, so that a reader can tell when the operator is down. */
const HEARTBEAT_MS = 55_000;

/** Writes one channel's status: changed conditions and counts at once, and drifting figures now and then. */
export class StatusWriter {
  readonly #api: Api;
  readonly #owner: Owner;
  #written: ChannelStatus | undefined;
  #writtenAtMs = performance.now();

  constructor(api: Api, owner: Owner, written: ChannelStatus | undefined) {
    this.#api = api;
    this.#owner = owner;
    this.#written = written;
  }

  async write(status: ChannelStatus): Promise<void> {
    if (!this.#isDue(status)) return;
    const { name, namespace, uid } = this.#owner;
    // The test on the UID keeps the status of a deleted channel off its namesake.
    const operations = [
      { op: "test", path: "/metadata/uid", value: uid },
      { op: "add", path: "/status", value: { ...status, observedTime: timestamp(Date.now()) } },
    ];
    await unless(404, this.#api.patch({ ...CHANNELS, name, namespace }, operations, "status"));
    this.#written = status;
    this.#writtenAtMs = performance.now();
  }

  #isDue(status: ChannelStatus): boolean {
    if (!this.#written || statusDigest(status) !== statusDigest(this.#written)) return true;
    const ageMs = performance.now() - this.#writtenAtMs;
    if (ageMs < FIGURES_INTERVAL_MS) return false;
    return figuresOf(status) !== figuresOf(this.#written) || (status.bitrate !== undefined && ageMs >= HEARTBEAT_MS);
  }
}

/** A status for comparison. It leaves out the ledger, which grows even while nothing happens. */
function figuresOf(status: ChannelStatus): string {
  return JSON.stringify({ ...status, ledger: undefined });
}
