import type { KubernetesObject } from "@kubernetes/client-node";
import type { Logger } from "pino";
import { checkChannel, fieldName } from "../../channel/check.ts";
import { GROUP, KIND, VERSION } from "../../channel/schema.ts";
import { statusSchema, type ChannelStatus } from "../../channel/status.ts";
import { messageOf } from "../../message-of.ts";
import { ChannelLoop } from "../channel-loop.ts";
import { KubernetesRuntime, type Cluster } from "./kubernetes-runtime.ts";
import { StatusWriter } from "./status-writer.ts";

const RETRY_MS = 5000;
/** Figures left by an earlier operator would never be brought up to date. */
const NOTHING_KNOWN = { observedGeneration: 0, edges: 0, angels: 0, helpers: 0, costPerHour: 0, conditions: [] };

export type StoredChannel = KubernetesObject & { status?: unknown };

/** One StreamChannel under the operator. A spec that does not pass leaves the last good one running. */
export class ManagedChannel {
  readonly #cluster: Cluster;
  readonly #log: Logger;
  readonly #found: ChannelStatus | undefined;
  readonly #status: StatusWriter;
  #loop: ChannelLoop | undefined;
  #generation: number | undefined;
  #retry: NodeJS.Timeout | undefined;
  #stopped = false;

  constructor(cluster: Cluster, stored: StoredChannel, log: Logger) {
    const { name, namespace, uid } = stored.metadata ?? {};
    this.#cluster = cluster;
    this.#log = log.child({ channel: `${namespace}/${name}` });
    this.#found = statusSchema.safeParse(stored.status).data;
    this.#status = new StatusWriter(cluster.api, { name, namespace, uid }, this.#found);
  }

  update(stored: StoredChannel): void {
    const generation = stored.metadata?.generation ?? 0;
    if (generation === this.#generation) return;
    this.#generation = generation;

    const { channel, problems } = checkChannel({ ...stored, apiVersion: `${GROUP}/${VERSION}`, kind: KIND });
    const message = problems?.map((problem) => `${fieldName(problem.path)}: ${problem.message}`).join(" ");
    this.#status.refusal = message === undefined ? undefined : { generation, message };
    if (!channel) {
      this.#log.warn({ generation, problems: message }, "refused a spec");
      return this.#publishRefusal();
    }
    this.#log.info({ generation }, "applying a spec");
    if (this.#loop) return this.#loop.update(channel);
    const runtime = new KubernetesRuntime(this.#cluster, channel, this.#status);
    this.#loop = new ChannelLoop(channel, this.#found, runtime, (error) => this.#logError(error));
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    clearTimeout(this.#retry);
    await this.#loop?.stop();
  }

  /** A running loop publishes the refusal with its next status. */
  #publishRefusal(): void {
    clearTimeout(this.#retry);
    if (this.#loop || this.#stopped) return;
    this.#status.write(NOTHING_KNOWN).catch((error: unknown) => {
      this.#logError(error);
      this.#retry = setTimeout(() => this.#publishRefusal(), RETRY_MS).unref();
    });
  }

  #logError(error: unknown): void {
    this.#log.error(messageOf(error));
  }
}
