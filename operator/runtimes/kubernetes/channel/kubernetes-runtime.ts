import type { Nodes } from "../../../../proto/generated/halocast/v1/report.ts";
import { newRootSecret } from "../../../../common/identity/root.ts";
import { joinAddress } from "../../../../common/base/host-port.ts";
import type { ChannelStatus } from "../../../api/status.ts";
import type { Platform, StoredRoot } from "../../../specs/build-inputs.ts";
import { GRPC_PORT, rootNameOf } from "../../../specs/names.ts";
import type { Notice } from "../../../api/events.ts";
import type { DesiredObject } from "../../../specs/desired-state.ts";
import type { Fault, Sighting } from "../../../state/observed.ts";
import type { Runtime } from "../../../controller/runtime.ts";
import type { NodeCache } from "../cache/caches.ts";
import { readRoot } from "./root-secret.ts";
import type { Holdings } from "./owned-objects.ts";
import { Rehearsals } from "./dry-runs.ts";
import { RentedPods } from "./pod-writer.ts";
import type { Announcer } from "../../../kube/event-recorder.ts";
import { StandingObjects } from "./object-writer.ts";
import type { StatusWriter } from "./status-writer.ts";
import { StrandedPods } from "./stranded-pods.ts";
import { WorkloadRefusals } from "./workload-refusals.ts";

export interface RuntimeParts {
  readonly platform: Platform;
  readonly nodes: NodeCache | undefined;
  readonly holdings: Holdings;
  readonly announcer: Announcer;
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
  readonly #standing: StandingObjects;
  readonly #rented: RentedPods;
  readonly #rehearsals: Rehearsals;
  readonly #stranded: StrandedPods;
  readonly #workloads: WorkloadRefusals;
  #root: StoredRoot | undefined;

  constructor(parts: RuntimeParts) {
    this.platform = parts.platform;
    this.#parts = parts;
    this.#standing = new StandingObjects(parts.holdings, parts.announcer);
    this.#rented = new RentedPods(parts.holdings, parts.announcer);
    this.#rehearsals = new Rehearsals(parts.holdings, parts.announcer);
    this.#stranded = new StrandedPods(parts.holdings, parts.announcer);
    this.#workloads = new WorkloadRefusals(parts.holdings);
  }

  async root(): Promise<StoredRoot> {
    const { api, owner } = this.#parts.holdings;
    return (this.#root ??= (await readRoot(api, owner)) ?? this.#newRoot());
  }

  observe(): Sighting {
    const { holdings } = this.#parts;
    const message = this.#standing.problem ?? this.#rehearsals.problem;
    return {
      pods: holdings.pods(),
      edgeNodes: holdings.objects("DaemonSet")[0]?.pods?.wanted,
      isHandingOver: this.#standing.isHandingOver,
      refusals: [...this.#rented.refusals, ...this.#workloads.all],
      fault: this.invalidSpec ?? (message === undefined ? undefined : { reason: "ApplyFailed", message }),
    };
  }

  nodes(): Nodes | undefined {
    const { nodes, holdings } = this.#parts;
    if (!nodes?.isSynced) return undefined;
    const names = new Set(holdings.pods().flatMap(({ role, node }) => (role === "edge" && node ? [node] : [])));
    const sites = [...names].sort().flatMap((name) => {
      const { site, problems = [] } = nodes.of(name)[0] ?? {};
      for (const problem of problems)
        this.announce({ type: "Warning", reason: "NodeIgnored", message: `Node ${name}: ${problem}` });
      return site ? [[name, site] as const] : [];
    });
    return { sites: Object.fromEntries(sites) };
  }

  /** The pod's own address needs no DNS, and is right as soon as the pod is. */
  registrarAddress(): string | undefined {
    const source = this.#parts.holdings
      .pods()
      .find((pod) => pod.role === "source" && !pod.terminating && !pod.finished);
    return source?.ip ? joinAddress(source.ip, GRPC_PORT) : undefined;
  }

  async apply(objects: readonly DesiredObject[]): Promise<void> {
    if (!(await this.#standing.sync(objects.filter((object) => object.kind !== "Pod")))) return;
    await this.#rented.sync(objects.filter((object) => object.kind === "Pod"));
    await this.#workloads.review(objects);
  }

  async applyGuard(objects: readonly DesiredObject[]): Promise<void> {
    const kind = "PodDisruptionBudget";
    await this.#standing.sync(
      objects.filter((object) => object.kind === kind),
      [kind],
    );
  }

  rehearse(pods: readonly DesiredObject[]): Promise<void> {
    return this.#rehearsals.run(pods.filter((object) => object.kind === "Pod"));
  }

  abandon(names: readonly string[]): Promise<void> {
    return this.#stranded.abandon(names);
  }

  publish(status: ChannelStatus): Promise<void> {
    return this.#parts.status.write(status);
  }

  announce(notice: Notice): void {
    this.#parts.announcer.announce(notice);
  }

  warn(message: string): void {
    this.#parts.announcer.log.warn(message);
  }

  #newRoot(): StoredRoot {
    const { holdings } = this.#parts;
    const { name, uid } = holdings.owner;
    if (holdings.objects("Secret").some(({ ownerUid }) => ownerUid === uid)) {
      const message = `Secret ${rootNameOf(name)} was missing or damaged, so the channel has a new root. Its pods restart. Issue all tokens again.`;
      this.announce({ type: "Warning", reason: "RootReplaced", message });
    }
    return { secret: newRootSecret(), generation: 0 };
  }
}
