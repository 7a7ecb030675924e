import type { Nodes } from "../../../../proto/generated/halocast/v1/report.ts";
import { newRootSecret } from "../../../../common/identity/root.ts";
import { joinAddress } from "../../../../common/base/host-port.ts";
import type { ChannelStatus } from "../../../api/status.ts";
import type { Platform, StoredRoot } from "../../../specs/build-inputs.ts";
import { GRPC_PORT, rootNameOf } from "../../../specs/names.ts";
import type { ChannelEvent } from "../../../api/events.ts";
import type { DesiredObject } from "../../../specs/desired-state.ts";
import type { Fault, Observation } from "../../../state/observed.ts";
import type { Runtime } from "../../../controller/runtime.ts";
import type { NodeCache } from "../cache/caches.ts";
import { readRoot } from "./root-secret.ts";
import type { OwnedObjects } from "./owned-objects.ts";
import { DryRuns } from "./dry-runs.ts";
import { PodWriter } from "./pod-writer.ts";
import type { EventRecorder } from "../../../kube/event-recorder.ts";
import { ObjectWriter } from "./object-writer.ts";
import type { StatusWriter } from "./status-writer.ts";
import { StrandedPods } from "./stranded-pods.ts";
import { WorkloadRefusals } from "./workload-refusals.ts";

export interface RuntimeParts {
  readonly platform: Platform;
  readonly nodes: NodeCache | undefined;
  readonly owned: OwnedObjects;
  readonly recorder: EventRecorder;
  readonly status: StatusWriter;
}

/** Runs one channel in a cluster. */
export class KubernetesRuntime implements Runtime {
  readonly platform: Platform;
  /** Watches and reports wake a channel. This is for the clocks of backoffs and deadlines. */
  readonly resyncMs = 3000;
  /** Why the newest generation of the spec is not being acted on. */
  invalidSpec: Fault | undefined;
  readonly #parts: RuntimeParts;
  readonly #nonPodObjects: ObjectWriter;
  readonly #rented: PodWriter;
  readonly #dryRuns: DryRuns;
  readonly #isOnLostNode: StrandedPods;
  readonly #workloads: WorkloadRefusals;
  #root: StoredRoot | undefined;

  constructor(parts: RuntimeParts) {
    this.platform = parts.platform;
    this.#parts = parts;
    this.#nonPodObjects = new ObjectWriter(parts.owned, parts.recorder);
    this.#rented = new PodWriter(parts.owned, parts.recorder);
    this.#dryRuns = new DryRuns(parts.owned, parts.recorder);
    this.#isOnLostNode = new StrandedPods(parts.owned, parts.recorder);
    this.#workloads = new WorkloadRefusals(parts.owned);
  }

  async root(): Promise<StoredRoot> {
    const { api, owner } = this.#parts.owned;
    return (this.#root ??= (await readRoot(api, owner)) ?? this.#newRoot());
  }

  observe(): Observation {
    const { owned } = this.#parts;
    const message = this.#nonPodObjects.problem ?? this.#dryRuns.problem;
    return {
      pods: owned.pods(),
      edgeNodes: owned.objects("DaemonSet")[0]?.pods?.wanted,
      isHandingOver: this.#nonPodObjects.isHandingOver,
      refusals: [...this.#rented.refusals, ...this.#workloads.all],
      fault: this.invalidSpec ?? (message === undefined ? undefined : { reason: "ApplyFailed", message }),
    };
  }

  nodes(): Nodes | undefined {
    const { nodes, owned } = this.#parts;
    if (!nodes?.isSynced) return undefined;
    const names = new Set(owned.pods().flatMap(({ role, node }) => (role === "edge" && node ? [node] : [])));
    const sites = [...names].sort().flatMap((name) => {
      const { site, problems = [] } = nodes.of(name)[0] ?? {};
      for (const problem of problems)
        this.record({ type: "Warning", reason: "NodeIgnored", message: `Node ${name}: ${problem}` });
      return site ? [[name, site] as const] : [];
    });
    return { sites: Object.fromEntries(sites) };
  }

  /** The pod's own address needs no DNS, and is right as soon as the pod is. */
  registrarAddress(): string | undefined {
    const source = this.#parts.owned.pods().find((pod) => pod.role === "source" && !pod.terminating && !pod.finished);
    return source?.ip ? joinAddress(source.ip, GRPC_PORT) : undefined;
  }

  async apply(objects: readonly DesiredObject[]): Promise<void> {
    if (!(await this.#nonPodObjects.sync(objects.filter((object) => object.kind !== "Pod")))) return;
    await this.#rented.sync(objects.filter((object) => object.kind === "Pod"));
    await this.#workloads.review(objects);
  }

  async applyGuard(objects: readonly DesiredObject[]): Promise<void> {
    const kind = "PodDisruptionBudget";
    await this.#nonPodObjects.sync(
      objects.filter((object) => object.kind === kind),
      [kind],
    );
  }

  rehearse(pods: readonly DesiredObject[]): Promise<void> {
    return this.#dryRuns.run(pods.filter((object) => object.kind === "Pod"));
  }

  abandon(names: readonly string[]): Promise<void> {
    return this.#isOnLostNode.abandon(names);
  }

  publish(status: ChannelStatus): Promise<void> {
    return this.#parts.status.write(status);
  }

  record(event: ChannelEvent): void {
    this.#parts.recorder.record(event);
  }

  warn(message: string): void {
    this.#parts.recorder.log.warn(message);
  }

  #newRoot(): StoredRoot {
    const { owned } = this.#parts;
    const { name, uid } = owned.owner;
    if (owned.objects("Secret").some(({ ownerUid }) => ownerUid === uid)) {
      const message = `Secret ${rootNameOf(name)} was missing or damaged, so the channel has a new root. Its pods restart. Issue all tokens again.`;
      this.record({ type: "Warning", reason: "RootReplaced", message });
    }
    return { secret: newRootSecret(), generation: 0 };
  }
}
