import type { DistributionReport, DistributionSettings } from "../../proto/generated/halocast/v1/distribution.ts";
import type { DistributionStatus } from "../api/distribution-status.ts";
import type { Distribution } from "../api/distribution.ts";
import { conditionEvents } from "../api/events.ts";
import { desiredDistributionOf, type DesiredDistribution } from "../specs/distribution/desired-distribution.ts";
import { versionOf } from "../specs/distribution/version.ts";
import { revisionOf } from "../specs/pod-template.ts";
import { livingPods, readyPods, type Fault, type Observation } from "../state/observed.ts";
import type { TransferState } from "../state/transfer-state.ts";
import { refusedDistributionStatus } from "../status/distribution/status.ts";
import { POLL_MS, REFUSED_RESYNC_MS } from "./channel-controller.ts";
import { distributionKeysOf } from "./channel-keys.ts";
import { poolFault, type PoolLookup, type PoolView } from "./pool-view.ts";
import { reconcileDistribution } from "./reconcile-distribution.ts";
import { DISTRIBUTION_PROTOCOL } from "./registrar-client.ts";
import { ReportPoller } from "./report-poller.ts";
import type { Runtime } from "./runtime.ts";

/**
 * Does the I/O around `reconcileDistribution` for one distribution, on any runtime.
 *
 * Invariant: `offeredVersion` is a version of the pool `poolInForce`, or is empty.
 */
export class DistributionController {
  /** The pool whose edges are told of the distribution. It lags an edit that names a pool which cannot be used. */
  poolInForce: string | undefined;
  /** The version that those edges are to fetch. While it is empty, they keep what they have. */
  offeredVersion: string;
  readonly #runtime: Runtime<DistributionStatus>;
  readonly #poller: ReportPoller<DistributionSettings, DistributionReport>;
  /** The pool that `#desired` was built for. It stays in force while the named one cannot be used. */
  #pool: PoolView | undefined;
  #desired: DesiredDistribution | undefined;
  #state: TransferState | undefined;
  #status: DistributionStatus | undefined;
  #closed = false;

  constructor(runtime: Runtime<DistributionStatus>, status: DistributionStatus | undefined, wake: () => void) {
    this.#runtime = runtime;
    this.#status = status;
    this.poolInForce = status?.pool;
    this.offeredVersion = status?.version ?? "";
    this.#poller = new ReportPoller(DISTRIBUTION_PROTOCOL, wake, ({ cause }) =>
      runtime.warn(`a call to the distribution's source failed: ${cause}`),
    );
  }

  get status(): DistributionStatus | undefined {
    return this.#status;
  }

  /** Observes, decides, steers the source, applies and publishes. It resolves with the time until the next pass is due. */
  async pass(
    distribution: Distribution,
    invalidSpec: Fault | undefined,
    findPool: (name: string) => PoolLookup,
  ): Promise<number> {
    const runtime = this.#runtime;
    const { metadata, spec } = distribution;
    const poolName = (spec.suspend && this.poolInForce) || spec.pool;
    const found = findPool(poolName);
    if (found === "starting") return runtime.resyncMs;
    const homeless = poolFault(distribution, found);
    const fault = invalidSpec ?? homeless;
    const pool = typeof found === "object" && !homeless ? found : this.#pool;
    if (!pool) return fault ? this.refuse(fault, metadata.generation) : runtime.resyncMs;
    const desired = await this.#desiredFor(distribution, pool);
    if (this.#closed) return runtime.resyncMs;

    const seen = runtime.observe();
    const address = sourceAddress(seen, desired);
    const { isInDoubt, report, steeringProblem } = this.#poller.latestFrom(address);
    const observed = {
      ...seen,
      // A source that is being replaced still reports on the last version.
      report: report?.version === desired.inputs.version ? report : undefined,
      steeringProblem,
      nodes: pool.observe().nodes,
      expected: pool.expectedEdges(),
      fault: fault ?? seen.fault,
      nowMs: Date.now(),
    };
    const reconciled = reconcileDistribution(desired, observed, { state: this.#state, status: this.#status });
    this.#state = reconciled.state;
    this.poolInForce = pool.pool.metadata.name;
    this.offeredVersion = desired.inputs.version;

    const { settings } = reconciled;
    const { authority } = desired.inputs.keys;
    this.#poller.follow(address === undefined ? undefined : { address, authority, settings, intervalMs: POLL_MS });
    for (const event of reconciled.events) runtime.record?.(event);
    await runtime.apply(reconciled);

    // The status is already untrue if applying has just failed, or has just stopped failing.
    if (!fault && runtime.observe().fault?.message !== seen.fault?.message) return 0;
    // A status waits for a report or a roster that may be a moment away, unless it is about an earlier spec.
    const awaitsNews = (isInDoubt && readyPods(seen, "source").length > 0) || reconciled.isTooEarly;
    const isOutdated = this.#status?.observedGeneration !== metadata.generation;
    if ((!awaitsNews || isOutdated) && !this.#closed) await this.#publish(reconciled.status);
    return runtime.resyncMs;
  }

  /** Takes the place of a pass for a distribution that has had no valid spec, or no pool. It only publishes the fault. */
  async refuse(fault: Fault, generation: number): Promise<number> {
    await this.#publish(refusedDistributionStatus(fault, generation, this.#status, Date.now()));
    return fault.reason === "InvalidSpec" ? REFUSED_RESYNC_MS : this.#runtime.resyncMs;
  }

  /** Stops polling the source. The distribution's objects stay as they are. */
  close(): void {
    this.#closed = true;
    this.#poller.follow(undefined);
  }

  /** The desired state. It is built again only after a change, so that unchanged objects keep their identity. */
  async #desiredFor(distribution: Distribution, view: PoolView): Promise<DesiredDistribution> {
    const [last, { platform }] = [this.#desired, this.#runtime];
    const isSame = last?.inputs.distribution === distribution && this.#pool?.root === view.root;
    this.#pool = view;
    if (isSame && last.inputs.platform === platform) return last;
    // A suspended distribution keeps the version that its pods have.
    const held = distribution.spec.suspend ? (last?.inputs.version ?? this.#status?.version) : undefined;
    const version = held ?? versionOf(distribution, view.root.fingerprint);
    const keys = await distributionKeysOf(view.root, view.pool, version);
    return (this.#desired = desiredDistributionOf({ distribution, pool: view.pool, version, platform, keys }));
  }

  #publish(status: DistributionStatus): Promise<void> {
    for (const event of conditionEvents(this.#status, status)) this.#runtime.record?.(event);
    this.#status = status;
    return this.#runtime.publish(status);
  }
}

/** The source to steer: the one of the newest template, if there are two. */
function sourceAddress(observation: Observation, { templates }: DesiredDistribution): string | undefined {
  const pods = livingPods(observation, "source").filter(({ address }) => address !== undefined);
  return (pods.find(({ revision }) => revision === revisionOf(templates.source)) ?? pods[0])?.address;
}
