import { conditionEvents } from "../api/events.ts";
import { inPool } from "../api/pooled-channel.ts";
import { limitsOf } from "../api/scaling-limits.ts";
import type { Channel } from "../api/schema.ts";
import type { ChannelStatus } from "../api/status.ts";
import { HistoryRecorder } from "../history/recorder.ts";
import { desiredStateOf, type DesiredState } from "../specs/desired-state.ts";
import type { PoolMember } from "../specs/pool/inputs.ts";
import type { ControllerState } from "../state/controller-state.ts";
import { readyPods, type Fault } from "../state/observed.ts";
import { activeSource } from "../state/sources.ts";
import { refusedStatus } from "../status/status.ts";
import { keysOf } from "./channel-keys.ts";
import { poolFault, withPoolEdges, type PoolLookup, type PoolView } from "./pool-view.ts";
import { reconcile } from "./reconcile.ts";
import { RosterFollower } from "./roster-follower.ts";
import type { Runtime } from "./runtime.ts";
import { SourcePollers } from "./source-pollers.ts";

export const POLL_MS = 1000;
/** The time between passes over a refused channel. It is long, since only an edit mends one, and an edit wakes it. */
export const REFUSED_RESYNC_MS = 60_000;

/** A channel as its user wrote it, with the pool that it names. */
interface Placed {
  readonly channel: Channel;
  readonly pool: PoolView | undefined;
}

/**
 * Does the I/O around `reconcile` for one channel, on any runtime. A work queue calls `pass`, and the controller calls
 * `wake` to ask for a pass when a source has answered.
 *
 * Invariant: passes do not overlap, and only a pass writes the controller's state and status.
 */
export class ChannelController {
  readonly #runtime: Runtime<ChannelStatus>;
  readonly #pollers: SourcePollers;
  readonly #roster: RosterFollower;
  /** What `#desired` was built from. */
  #placed: Placed | undefined;
  #desired: DesiredState | undefined;
  #state: ControllerState | undefined;
  #status: ChannelStatus | undefined;
  #history: HistoryRecorder | undefined;
  #blacklisted: readonly string[] = [];
  #closed = false;

  constructor(runtime: Runtime<ChannelStatus>, status: ChannelStatus | undefined, wake: () => void) {
    this.#runtime = runtime;
    this.#status = status;
    this.#roster = new RosterFollower(runtime, status?.roster);
    this.#pollers = new SourcePollers(wake, (pod, { cause }) =>
      runtime.warn(`a call to the registrar failed: ${cause} (${pod})`),
    );
  }

  get status(): ChannelStatus | undefined {
    return this.#status;
  }

  /** What the channel's pool takes from its source's reports. */
  get reported(): Pick<PoolMember, "outsideAdvice" | "blacklisted"> {
    return { outsideAdvice: this.#status?.outside?.advice, blacklisted: this.#blacklisted };
  }

  /** The pool whose root the channel's pods have. It lags an edit that names a pool which cannot be used. */
  get poolInForce(): string | undefined {
    return this.#placed ? this.#placed.pool?.pool.metadata.name : this.#status?.pool;
  }

  /**
   * Observes, decides, steers the sources, applies and publishes. It resolves with the time until the next pass is due.
   * `invalidSpec` says why the newest spec is not in force, when `latest` has an older one.
   */
  async pass(latest: Channel, invalidSpec?: Fault, findPool?: (name: string) => PoolLookup): Promise<number> {
    const runtime = this.#runtime;
    const written = this.#withoutSuspendedMove(latest);
    const { pool: poolName } = written.spec.edge;
    const pool = poolName === undefined || !findPool ? "missing" : findPool(poolName);
    if (pool === "starting") return runtime.resyncMs;
    const homeless = poolFault(written, pool);
    const fault = invalidSpec ?? homeless;
    const view = typeof pool === "object" && !homeless ? pool : undefined;
    const placed = homeless ? this.#held(written) : { channel: written, pool: view };
    if (!placed) return fault ? this.refuse(fault, written.metadata.generation) : runtime.resyncMs;
    const desired = await this.#desiredStateFor(placed);
    if (this.#closed) return runtime.resyncMs;

    const { channel } = desired.inputs;
    const seen = view ? withPoolEdges(runtime.observe(), view.observe()) : runtime.observe();
    const { isInDoubt, ...polled } = this.#pollers.latest(seen);
    const observed = { ...seen, ...polled, fault: fault ?? seen.fault, nowMs: Date.now() };
    const reconciled = reconcile(desired, observed, { state: this.#state, status: this.#status });
    this.#state = reconciled.state;
    if (observed.report) this.#blacklisted = observed.report.blacklistedOutside?.ids ?? [];
    this.#history ??= new HistoryRecorder(runtime.history(channel), (message) => runtime.warn(message));
    this.#history.note(observed.report, reconciled.state.runningLedger.ledger, observed.nowMs);

    const { authority } = desired.inputs.keys;
    const { settings } = reconciled;
    const intervalMs = Math.min(POLL_MS, limitsOf(channel.spec).periodMs);
    this.#pollers.follow(seen, { authority, settings, intervalMs });
    for (const event of reconciled.events) runtime.record?.(event);
    const active = activeSource(observed.sources);
    const address = seen.pods.find(({ name }) => name === active?.name)?.address;
    // The edges of a pool's channel are on the pool's roster.
    const roster = channel.spec.edge.pool ? undefined : this.#roster.follow(channel, observed, address, authority);
    await runtime.apply(reconciled);

    // The status is already untrue if applying has just failed, or has just stopped failing.
    if (!fault && runtime.observe().fault?.message !== seen.fault?.message) return 0;
    // A ready source whose report may be a moment away is not yet called unreachable.
    const awaitsReport = isInDoubt && readyPods(seen, "source").length > 0;
    if (!awaitsReport && !this.#closed) await this.#publish({ ...reconciled.status, roster });
    return runtime.resyncMs;
  }

  /** Takes the place of a pass for a channel that has never had a valid spec. It only publishes the fault. */
  async refuse(fault: Fault, generation: number): Promise<number> {
    await this.#publish(refusedStatus(fault, generation, this.#status, Date.now()));
    return REFUSED_RESYNC_MS;
  }

  /** Writes the last of the audience's history and of the roster, for a channel that ends with this process. */
  async flush(): Promise<void> {
    await Promise.all([this.#history?.flush(), this.#roster.end()]);
  }

  /** Stops polling the sources. The channel's objects stay as they are. */
  close(): void {
    this.#closed = true;
    this.#pollers.close();
  }

  /** Keeps a suspended channel in the pool that it is in. A move would change its keys while its pods keep the old ones. */
  #withoutSuspendedMove(channel: Channel): Channel {
    const { metadata, spec } = channel;
    const pool = this.poolInForce;
    if (!spec.suspend || !this.#status || spec.edge.pool === pool) return channel;
    if (this.#placed?.channel.metadata === metadata) return this.#placed.channel;
    return { ...channel, spec: { ...spec, edge: { ...spec.edge, pool } } };
  }

  /**
   * What stays in force while the pool that a channel names cannot be used. A channel whose pool has been deleted keeps
   * the pool's root, and goes on taking edits. One that was to move stays where it is.
   */
  #held(written: Channel): Placed | undefined {
    const last = this.#placed;
    if (!last) return undefined;
    if (last.channel.spec.edge.pool === written.spec.edge.pool) return { ...last, channel: written };
    if (last.channel.metadata === written.metadata) return last;
    return { ...last, channel: { ...last.channel, metadata: written.metadata } };
  }

  /** The desired state. It is built again only after a change, so that unchanged objects keep their identity. */
  async #desiredStateFor(placed: Placed): Promise<DesiredState> {
    const [last, { platform }] = [this.#desired, this.#runtime];
    const isSame = this.#placed?.channel === placed.channel && this.#placed.pool?.root === placed.pool?.root;
    if (isSame && last?.inputs.platform === platform) return last;
    const root = await this.#runtime.root(placed.channel);
    const generation = Math.max(root.generation, last?.inputs.keys.generation ?? 0);
    const channel = placed.pool ? inPool(placed.channel, placed.pool.pool) : placed.channel;
    const keys = await keysOf({ ...root, generation }, channel, placed.pool?.root);
    this.#placed = placed;
    return (this.#desired = desiredStateOf({ channel, keys, platform }));
  }

  #publish(status: ChannelStatus): Promise<void> {
    for (const event of conditionEvents(this.#status, status)) this.#runtime.record?.(event);
    this.#status = status;
    return this.#runtime.publish(status);
  }
}
