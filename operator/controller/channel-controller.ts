import { conditionEvents } from "../api/events.ts";
import { limitsOf } from "../api/scaling-limits.ts";
import type { Channel } from "../api/schema.ts";
import type { ChannelStatus } from "../api/status.ts";
import type { BuildInputs } from "../specs/build-inputs.ts";
import { desiredStateOf, type DesiredState } from "../specs/desired-state.ts";
import { settingsOf } from "../specs/settings.ts";
import type { ControllerState } from "../state/controller-state.ts";
import { drainingNames } from "../state/fleet.ts";
import { readyPods } from "../state/observed.ts";
import { keysOf } from "./channel-keys.ts";
import { reconcile } from "./reconcile.ts";
import { ReportPoller } from "./report-poller.ts";
import type { Runtime } from "./runtime.ts";

const POLL_MS = 1000;

/** Drives the reconciler for one channel on any runtime. A work queue calls `pass`, and `wake` asks it to. */
export class ChannelController {
  readonly #runtime: Runtime;
  readonly #poller: ReportPoller;
  #desired: DesiredState | undefined;
  #state: ControllerState | undefined;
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
    if (this.#desired?.inputs.channel !== channel) this.#desired = await this.#desiredStateFor(channel);
    if (this.#closed) return runtime.resyncMs;
    this.#steer(this.#desired.inputs);

    const { report, problem: steeringProblem } = this.#poller;
    const observed = { ...runtime.observe(), report, steeringProblem, nowMs: Date.now() };
    const isInDoubt = this.#poller.isInDoubt && readyPods(observed, "source").length > 0;
    const before = { state: this.#state, status: this.#status };
    const { objects, forceDeletions, status, events, state } = reconcile(this.#desired, observed, before);
    this.#state = state;
    // The registrar must hear at once of pods that have just begun to drain.
    this.#steer(this.#desired.inputs);
    for (const event of events) runtime.record?.(event);
    await runtime.abandon?.(forceDeletions);
    await (channel.spec.suspend ? runtime.applyGuard(objects) : runtime.apply(objects));
    await runtime.rehearse?.(channel.spec.suspend ? [] : this.#desired.dryRunPods);

    // The status is already untrue if applying has just failed, or has just stopped failing.
    if (runtime.observe().fault?.message !== observed.fault?.message) return 0;
    if (isInDoubt || this.#closed) return runtime.resyncMs;
    for (const event of conditionEvents(before.status, status)) runtime.record?.(event);
    this.#status = status;
    await runtime.publish(status);
    return runtime.resyncMs;
  }

  /** It leaves the channel's objects as they are. */
  close(): void {
    this.#closed = true;
    this.#poller.follow(undefined);
  }

  async #desiredStateFor(channel: Channel): Promise<DesiredState> {
    const { secret, generation } = await this.#runtime.root(channel);
    const keys = await keysOf(
      { secret, generation: Math.max(generation, this.#desired?.inputs.keys.generation ?? 0) },
      channel,
    );
    return desiredStateOf({ channel, keys, platform: this.#runtime.platform });
  }

  #steer({ channel: { spec }, keys }: BuildInputs): void {
    const address = this.#runtime.registrarAddress();
    if (address === undefined) return this.#poller.follow(undefined);
    const draining = this.#state ? drainingNames(this.#state) : [];
    const settings = spec.suspend ? undefined : settingsOf(spec, draining, this.#runtime.nodes?.(), keys);
    this.#poller.follow({
      address,
      authority: keys.authority,
      settings,
      intervalMs: Math.min(POLL_MS, limitsOf(spec).periodMs),
    });
  }
}
