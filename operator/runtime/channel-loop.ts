import { setTimeout as sleep } from "node:timers/promises";
import { Steering } from "../../sidecar/transport/steering.ts";
import type { Channel } from "../channel/schema.ts";
import type { ChannelStatus } from "../channel/status.ts";
import { messageOf } from "../message-of.ts";
import { withFault } from "../reconcile/conditions.ts";
import { limitsOf, settingsOf } from "../reconcile/numbers.ts";
import { reconcile, type Memory } from "../reconcile/reconcile.ts";
import { drainingNames } from "../reconcile/rentals.ts";
import type { Runtime } from "./runtime.ts";

const INTERVAL_MS = 1000;
const LONGEST_BACKOFF_MS = 15_000;

/** Drives the reconciler for one channel on any runtime: observe, decide, apply, publish. */
export class ChannelLoop {
  readonly #runtime: Runtime;
  readonly #onError: (error: unknown) => void;
  readonly #steering = new Steering();
  readonly #finished: Promise<void>;
  #channel: Channel;
  #memory: Memory | undefined;
  #status: ChannelStatus | undefined;
  #wake = new AbortController();
  #stopped = false;

  constructor(
    channel: Channel,
    status: ChannelStatus | undefined,
    runtime: Runtime,
    onError: (error: unknown) => void,
  ) {
    this.#channel = channel;
    this.#status = status;
    this.#runtime = runtime;
    this.#onError = onError;
    this.#finished = this.#run();
  }

  update(channel: Channel): void {
    this.#channel = channel;
    this.#wake.abort();
  }

  /** Resolves when the pass under way has ended. It leaves the channel's objects as they are. */
  stop(): Promise<void> {
    this.#stopped = true;
    this.#wake.abort();
    return this.#finished;
  }

  async #run(): Promise<void> {
    for (let failures = 0; !this.#stopped;) {
      const { signal } = (this.#wake = new AbortController());
      try {
        await this.#pass();
        failures = 0;
      } catch (error) {
        this.#onError(error);
        failures++;
      }
      const intervalMs = Math.min(INTERVAL_MS, limitsOf(this.#channel.spec).periodMs);
      const waitMs = Math.min(LONGEST_BACKOFF_MS, intervalMs * 2 ** failures);
      await sleep(waitMs, undefined, { signal }).catch(() => undefined);
    }
    this.#steering.close();
  }

  async #pass(): Promise<void> {
    const runtime = this.#runtime;
    const channel = this.#channel;
    const keys = await runtime.keys();
    const address = runtime.registrarAddress();
    const settings = settingsOf(channel.spec, drainingNames(this.#memory?.rentals ?? []));
    const report = address === undefined ? undefined : await this.#steering.steer(address, settings);
    if (this.#stopped) return;

    const observed = { pods: runtime.pods(), report, nowMs: Date.now() };
    const before = { memory: this.#memory, status: this.#status };
    const { objects, status, memory } = reconcile({ channel, keys, image: runtime.image }, observed, before);
    this.#memory = memory;
    try {
      await runtime.apply(objects);
      this.#status = status;
    } catch (error) {
      const message = messageOf(error);
      this.#status = withFault(status, { reason: "ApplyFailed", message }, before.status, observed.nowMs);
      throw error;
    } finally {
      if (this.#status) await runtime.publish(this.#status);
    }
  }
}
