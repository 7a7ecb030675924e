import type { Channel } from "../api/schema.ts";
import type { ChannelStatus } from "../api/status.ts";
import type { Blueprint } from "../specs/build-inputs.ts";
import type { Memory } from "../state/controller-state.ts";
import { conditionNotices } from "../api/events.ts";
import { limitsOf, settingsOf } from "../specs/settings.ts";
import { designOf, type Design } from "../specs/desired-state.ts";
import { readyPods } from "../state/observed.ts";
import { reconcile } from "./reconcile.ts";
import { drainingNames } from "../state/fleet.ts";
import { keysOf } from "./channel-keys.ts";
import { ReportPoller } from "./report-poller.ts";
import type { Runtime } from "./runtime.ts";

const POLL_MS = 1000;

/** Drives the reconciler for one channel on any runtime. A work queue calls `pass`, and `wake` asks it to. */
export class ChannelController {
  readonly #runtime: Runtime;
  readonly #poller: ReportPoller;
  #design: Design | undefined;
  #memory: Memory | undefined;
  #status: ChannelStatus | undefined;
  #closed = false;

  constructor(runtime: Runtime, status: ChannelStatus | undefined, wake: () => void) {
    this.#runtime = runtime;
    this.#status = status;
    this.#poller = new ReportPoller(wake, ({ cause }) => runtime.warn(`a call to the registrar failed: ${cause}`));
  }

  get status(): ChannelStatus | undefined {
    return this.#status;
  }

  /** Observes, decides, applies and publishes. It resolves with the time until the next pass is due. */
  async pass(channel: Channel): Promise<number> {
    const runtime = this.#runtime;
    if (this.#design?.blueprint.channel !== channel) this.#design = await this.#designFor(channel);
    if (this.#closed) return runtime.resyncMs;
    this.#steer(this.#design.blueprint);

    const { report, problem: steeringProblem } = this.#poller;
    const observed = { ...runtime.observe(), report, steeringProblem, nowMs: Date.now() };
    const isInDoubt = this.#poller.isInDoubt && readyPods(observed, "source").length > 0;
    const before = { memory: this.#memory, status: this.#status };
    const { objects, abandoned, status, notices, memory } = reconcile(this.#design, observed, before);
    this.#memory = memory;
    // The registrar must hear at once of pods that have just begun to drain.
    this.#steer(this.#design.blueprint);
    for (const notice of notices) runtime.announce?.(notice);
    await runtime.abandon?.(abandoned);
    await (channel.spec.suspend ? runtime.applyGuard(objects) : runtime.apply(objects));
    await runtime.rehearse?.(channel.spec.suspend ? [] : this.#design.specimens);

    // The status is already untrue if applying has just failed, or has just stopped failing.
    if (runtime.observe().fault?.message !== observed.fault?.message) return 0;
    if (isInDoubt || this.#closed) return runtime.resyncMs;
    for (const notice of conditionNotices(before.status, status)) runtime.announce?.(notice);
    this.#status = status;
    await runtime.publish(status);
    return runtime.resyncMs;
  }

  /** It leaves the channel's objects as they are. */
  close(): void {
    this.#closed = true;
    this.#poller.follow(undefined);
  }

  async #designFor(channel: Channel): Promise<Design> {
    const { secret, generation } = await this.#runtime.root(channel);
    const keys = await keysOf(
      { secret, generation: Math.max(generation, this.#design?.blueprint.keys.generation ?? 0) },
      channel,
    );
    return designOf({ channel, keys, platform: this.#runtime.platform });
  }

  #steer({ channel: { spec }, keys }: Blueprint): void {
    const address = this.#runtime.registrarAddress();
    if (address === undefined) return this.#poller.follow(undefined);
    const draining = this.#memory ? drainingNames(this.#memory) : [];
    const settings = spec.suspend ? undefined : settingsOf(spec, draining, this.#runtime.nodes?.(), keys);
    this.#poller.follow({
      address,
      authority: keys.authority,
      settings,
      intervalMs: Math.min(POLL_MS, limitsOf(spec).periodMs),
    });
  }
}
