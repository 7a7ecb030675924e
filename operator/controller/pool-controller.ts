import { isDeepStrictEqual } from "node:util";
import { MAX_POOL_DISTRIBUTIONS } from "../../common/model/pool.ts";
import type { PoolReport, PoolSettings } from "../../proto/generated/halocast/v1/pool.ts";
import { conditionEvents } from "../api/events.ts";
import type { PoolStatus } from "../api/pool-status.ts";
import type { Pool } from "../api/pool.ts";
import { desiredPoolOf, type DesiredPool } from "../specs/pool/desired-pool.ts";
import type { PoolInputs, PoolMember, PoolTransfer } from "../specs/pool/inputs.ts";
import { livingPods, readyPods, type Fault, type Observation } from "../state/observed.ts";
import { refusedPoolStatus } from "../status/pool.ts";
import { POLL_MS, REFUSED_RESYNC_MS } from "./channel-controller.ts";
import { poolKeysOf } from "./channel-keys.ts";
import { inherit } from "./inherited-revocations.ts";
import type { PoolLookup } from "./pool-view.ts";
import { admit, expectedEdgesOf, reconcilePool, type PoolState } from "./reconcile-pool.ts";
import { POOL_PROTOCOL } from "./registrar-client.ts";
import { ReportPoller } from "./report-poller.ts";
import { RosterFollower } from "./roster-follower.ts";
import type { Runtime } from "./runtime.ts";

/**
 * Does the I/O around `reconcilePool` for one pool, on any runtime, as `ChannelController` does for a channel.
 *
 * Invariant: `lookup` gives channels only a root that is stored, so no channel's pods start with one that is then lost.
 */
export class PoolController {
  /** What the pool's channels find when they look for it. */
  lookup: PoolLookup = "starting";
  readonly #runtime: Runtime<PoolStatus>;
  readonly #poller: ReportPoller<PoolSettings, PoolReport>;
  readonly #roster: RosterFollower;
  /** The pool as its user wrote it, from which `#desired` was built. */
  #written: Pool | undefined;
  #desired: DesiredPool | undefined;
  #state: PoolState | undefined;
  #status: PoolStatus | undefined;
  #isRootStored = false;
  #closed = false;

  constructor(runtime: Runtime<PoolStatus>, status: PoolStatus | undefined, wake: () => void) {
    this.#runtime = runtime;
    this.#status = status;
    this.#roster = new RosterFollower(runtime, status?.roster);
    this.#poller = new ReportPoller(POOL_PROTOCOL, wake, ({ cause }) =>
      runtime.warn(`a call to the pool's registrar failed: ${cause}`),
    );
  }

  get status(): PoolStatus | undefined {
    return this.#status;
  }

  /**
   * Observes, decides, steers the registrar, applies and publishes. It resolves with the time until the next pass is
   * due. `candidates` are the channels that name the pool, the oldest first, and `distributions` likewise, if they are known.
   */
  async pass(
    pool: Pool,
    candidates: readonly PoolMember[],
    distributions: readonly PoolTransfer[] | undefined,
    invalidSpec?: Fault,
  ): Promise<number> {
    const runtime = this.#runtime;
    const { members, excess } = admit(candidates, this.#state?.channelNames ?? this.#status?.channelNames);
    const files = distributions && admit(distributions, this.#status?.distributionNames, MAX_POOL_DISTRIBUTIONS);
    const desired = (this.#desired = await this.#desiredFor(pool, members, files?.members));
    if (this.#closed) return runtime.resyncMs;

    const seen = runtime.observe();
    const address = registrarAddress(seen);
    const { isInDoubt, ...polled } = this.#poller.latestFrom(address);
    const outsideAdvice = members.find((member) => member.outsideAdvice)?.outsideAdvice;
    const blacklisted = members.flatMap((member) => member.blacklisted ?? []);
    const observed = {
      ...seen,
      ...polled,
      outsideAdvice,
      blacklisted,
      fault: invalidSpec ?? seen.fault,
      nowMs: Date.now(),
    };
    const { authority } = desired.inputs.keys;
    const roster = this.#roster.follow(desired.inputs.pool, observed, address, authority);
    const reconciled = reconcilePool(desired, { ...observed, roster }, { state: this.#state, status: this.#status });
    this.#state = reconciled.state;

    const { settings } = reconciled;
    this.#poller.follow(address === undefined ? undefined : { address, authority, settings, intervalMs: POLL_MS });
    for (const event of reconciled.events) runtime.record?.(event);
    await runtime.apply(reconciled);
    const { fault } = runtime.observe();
    this.#isRootStored ||= fault === undefined;
    this.#share(desired.inputs, [...excess, ...(files?.excess ?? [])]);

    // The status is already untrue if applying has just failed, or has just stopped failing.
    if (!invalidSpec && fault?.message !== seen.fault?.message) return 0;
    // A ready registrar whose report may be a moment away is not yet called unreachable.
    const awaitsReport = isInDoubt && readyPods(seen, "registrar").length > 0;
    if (!awaitsReport && !this.#closed) await this.#publish(reconciled.status);
    return runtime.resyncMs;
  }

  /** Takes the place of a pass for a pool that has never had a valid spec. It only publishes the fault. */
  async refuse(fault: Fault, generation: number): Promise<number> {
    this.lookup = "failed";
    await this.#publish(refusedPoolStatus(fault, generation, this.#status, Date.now()));
    return REFUSED_RESYNC_MS;
  }

  /** Writes the last of the roster, for a pool that ends with this process. */
  flush(): Promise<void> {
    return this.#roster.end();
  }

  /** Stops polling the registrar. The pool's objects stay as they are. */
  close(): void {
    this.#closed = true;
    this.#poller.follow(undefined);
  }

  /** The desired state. It is built again only after a change, so that unchanged objects keep their identity. */
  async #desiredFor(
    written: Pool,
    members: readonly PoolMember[],
    transfers?: readonly PoolTransfer[],
  ): Promise<DesiredPool> {
    const [last, { platform }] = [this.#desired, this.#runtime];
    if (this.#written === written && last?.inputs.platform === platform)
      return areSame(last.members, members) && isDeepStrictEqual(last.transfers, transfers)
        ? last
        : desiredPoolOf(last.inputs, members, transfers);
    const root = await this.#runtime.root(written);
    this.#isRootStored ||= root.generation > 0;
    const generation = Math.max(root.generation, last?.inputs.keys.generation ?? 0);
    const { pool, inherited, events } = inherit(written, last?.inputs.inherited ?? root.inherited);
    const keys = await poolKeysOf({ ...root, generation }, pool);
    const desired = desiredPoolOf({ pool, platform, keys, inherited }, members, transfers);
    for (const event of events) this.#runtime.record?.(event);
    this.#written = written;
    return desired;
  }

  /** Brings `lookup` up to date. It is a new object only when the channels have something new to read. */
  #share({ pool, keys }: PoolInputs, excess: readonly string[]): void {
    const last = typeof this.lookup === "object" ? this.lookup : undefined;
    if (last?.root === keys && last.excess.join() === excess.join()) return;
    const observe = (): Observation => this.#runtime.observe();
    const expectedEdges = (): string[] | undefined => expectedEdgesOf(pool.spec, observe(), this.#roster.admitted);
    this.lookup = this.#isRootStored ? { pool, root: keys, excess, observe, expectedEdges } : "failed";
  }

  #publish(status: PoolStatus): Promise<void> {
    for (const event of conditionEvents(this.#status, status)) this.#runtime.record?.(event);
    this.#status = status;
    return this.#runtime.publish(status);
  }
}

/** The registrar to steer. During a rollout that is the old one until it leaves, since the edges are still with it. */
function registrarAddress(observation: Observation): string | undefined {
  const pods = livingPods(observation, "registrar").filter(({ address }) => address !== undefined);
  return (pods.find(({ ready }) => ready) ?? pods[0])?.address;
}

function areSame(a: readonly PoolMember[], b: readonly PoolMember[]): boolean {
  const isSame = (one: PoolMember, other: PoolMember | undefined): boolean =>
    one.uid === other?.uid && one.registrar === other.registrar && one.channel === other.channel;
  return a.length === b.length && a.every((one, index) => isSame(one, b[index]));
}
