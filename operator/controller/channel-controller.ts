import { conditionEvents } from "../api/events.ts";
import { limitsOf } from "../api/scaling-limits.ts";
import type { Channel } from "../api/schema.ts";
import type { ChannelStatus } from "../api/status.ts";
import { HistoryRecorder } from "../history/recorder.ts";
import { desiredStateOf, type DesiredState } from "../specs/desired-state.ts";
import type { ControllerState } from "../state/controller-state.ts";
import { readyPods, type Fault } from "../state/observed.ts";
import { refusedStatus } from "../status/status.ts";
import { keysOf } from "./channel-keys.ts";
import { reconcile } from "./reconcile.ts";
import type { Runtime } from "./runtime.ts";
import { SourcePollers } from "./source-pollers.ts";

const POLL_MS = 1000;
/** The time between passes over a refused channel. It is long, since only an edit mends one, and an edit wakes it. */
const REFUSED_RESYNC_MS = 60_000;

/**
 * Does the I/O around `reconcile` for one channel, on any runtime. A work queue calls `pass`, and the controller calls
 * `wake` to ask for a pass when a source has answered.
 *
 * Invariant: passes do not overlap, and only a pass writes the controller's state and status.
 */
export class ChannelController {
  readonly #runtime: Runtime;
  readonly #pollers: SourcePollers;
  #desired: DesiredState | undefined;
  #state: ControllerState | undefined;
  #status: ChannelStatus | undefined;
  #history: HistoryRecorder | undefined;
  #closed = false;

  constructor(runtime: Runtime, status: ChannelStatus | undefined, wake: () => void) {
    this.#runtime = runtime;
    this.#status = status;
    this.#pollers = new SourcePollers(wake, (pod, { cause }) =>
      runtime.warn(`a call to the registrar failed: ${cause} (${pod})`),
    );
  }

  get status(): ChannelStatus | undefined {
    return this.#status;
  }

  /**
   * Observes, decides, steers the sources, applies and publishes. It resolves with the time until the next pass is due.
   * `invalidSpec` says why the newest spec is not in force, when `channel` has an older one.
   */
  async pass(channel: Channel, invalidSpec?: Fault): Promise<number> {
    const runtime = this.#runtime;
    if (this.#desired?.inputs.channel !== channel || this.#desired.inputs.platform !== runtime.platform)
      this.#desired = await this.#desiredStateFor(channel);
    if (this.#closed) return runtime.resyncMs;

    const seen = runtime.observe();
    const { isInDoubt, ...polled } = this.#pollers.latest(seen);
    const observed = { ...seen, ...polled, fault: invalidSpec ?? seen.fault, nowMs: Date.now() };
    const reconciled = reconcile(this.#desired, observed, { state: this.#state, status: this.#status });
    this.#state = reconciled.state;
    this.#history ??= new HistoryRecorder(runtime.history(channel), (message) => runtime.warn(message));
    this.#history.note(observed.report, reconciled.state.runningLedger.ledger, observed.nowMs);

    const { authority } = this.#desired.inputs.keys;
    const { settings } = reconciled;
    const intervalMs = Math.min(POLL_MS, limitsOf(channel.spec).periodMs);
    this.#pollers.follow(seen, { authority, settings, intervalMs });
    for (const event of reconciled.events) runtime.record?.(event);
    await runtime.apply(reconciled);

    // The status is already untrue if applying has just failed, or has just stopped failing.
    if (!invalidSpec && runtime.observe().fault?.message !== seen.fault?.message) return 0;
    // A ready source whose report may be a moment away is not yet called unreachable.
    const awaitsReport = isInDoubt && readyPods(seen, "source").length > 0;
    if (!awaitsReport && !this.#closed) await this.#publish(reconciled.status);
    return runtime.resyncMs;
  }

  /** Takes the place of a pass for a channel that has never had a valid spec. It only publishes the fault. */
  async refuse(fault: Fault, generation: number): Promise<number> {
    await this.#publish(refusedStatus(fault, generation, this.#status, Date.now()));
    return REFUSED_RESYNC_MS;
  }

  /** Writes the last of the audience's history, for a channel that ends with this process. */
  async flushHistory(): Promise<void> {
    await this.#history?.flush();
  }

  /** Stops polling the sources. The channel's objects stay as they are. */
  close(): void {
    this.#closed = true;
    this.#pollers.close();
  }

  async #desiredStateFor(channel: Channel): Promise<DesiredState> {
    const root = await this.#runtime.root(channel);
    const generation = Math.max(root.generation, this.#desired?.inputs.keys.generation ?? 0);
    const keys = await keysOf({ ...root, generation }, channel);
    return desiredStateOf({ channel, keys, platform: this.#runtime.platform });
  }

  #publish(status: ChannelStatus): Promise<void> {
    for (const event of conditionEvents(this.#status, status)) this.#runtime.record?.(event);
    this.#status = status;
    return this.#runtime.publish(status);
  }
}
