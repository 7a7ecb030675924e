import type { Logger } from "pino";
import { newRootSecret } from "../../../../common/identity/root.ts";
import { isPodRole } from "../../../../common/model/role.ts";
import type { ChannelEvent } from "../../../api/events.ts";
import type { ResourceStatus } from "../../../api/resources.ts";
import type { Changes } from "../../../controller/reconcile.ts";
import type { Runtime } from "../../../controller/runtime.ts";
import { refusalText } from "../../../kube/client/api-error.ts";
import type { EventRecorder } from "../../../kube/event-recorder.ts";
import type { Platform, StoredRoot } from "../../../specs/build-inputs.ts";
import { rootNameOf, sourceNameOf } from "../../../specs/names.ts";
import type { ReadSite } from "../../../specs/node-sites.ts";
import type { Observation, ObservedPod } from "../../../state/observed.ts";
import type { DocumentStore, RosterStores } from "../../../storage/stores.ts";
import type { CordonCache, NodeCache } from "../cache/caches.ts";
import { rosterConfigMaps } from "./config-map-stores.ts";
import { DryRuns } from "./dry-runs.ts";
import { historyConfigMap } from "./history-config-map.ts";
import type { ImageHold } from "./image-hold.ts";
import { ObjectWriter } from "./object-writer.ts";
import { definitionOf, type OwnedObjects } from "./owned-objects.ts";
import { PodWriter } from "./pod-writer.ts";
import { readRoot } from "./root-secret.ts";
import type { StatusWriter } from "./status-writer.ts";

export interface RuntimeParts<Status extends ResourceStatus> {
  readonly hold: ImageHold;
  readonly nodes: NodeCache | undefined;
  readonly cordons: CordonCache | undefined;
  readonly owned: OwnedObjects;
  readonly recorder: EventRecorder;
  readonly statusWriter: StatusWriter<Status>;
  readonly log: Logger;
}

/** Runs one channel or pool in a cluster. */
export class KubernetesRuntime<Status extends ResourceStatus> implements Runtime<Status> {
  /** The period of passes, which serves only backoffs and deadlines, since watches and reports wake a channel. */
  readonly resyncMs = 3000;
  readonly #parts: RuntimeParts<Status>;
  readonly #objects: ObjectWriter;
  readonly #pods: PodWriter;
  readonly #dryRuns: DryRuns;
  #root: StoredRoot | undefined;

  constructor(parts: RuntimeParts<Status>) {
    const { owned, recorder, log } = parts;
    this.#parts = parts;
    this.#objects = new ObjectWriter(owned, recorder, log);
    this.#pods = new PodWriter(owned, recorder, log);
    this.#dryRuns = new DryRuns(owned, log);
  }

  get platform(): Platform {
    return this.#parts.hold.platform;
  }

  async root(): Promise<StoredRoot> {
    const { api, owner } = this.#parts.owned;
    return (this.#root ??= (await readRoot(api, owner)) ?? this.#newRoot());
  }

  history(): DocumentStore {
    const { api, owner } = this.#parts.owned;
    return historyConfigMap(api, owner);
  }

  roster(): RosterStores {
    const { api, owner } = this.#parts.owned;
    return rosterConfigMaps(api, owner);
  }

  observe(): Observation {
    const { owned, cordons, hold } = this.#parts;
    const isCordoned = ({ role, node = "" }: ObservedPod): boolean => role === "source" && !!cordons?.of(node).length;
    const sites = this.#edgeNodes()?.flatMap(({ name, site }) => (site ? [[name, site] as const] : []));
    const deploymentRefusals = owned.objects("Deployment").flatMap(({ name, pods }) => {
      const role = name.slice(name.lastIndexOf("-") + 1);
      return isPodRole(role) && pods?.refusal ? [{ role, message: refusalText(pods.refusal) }] : [];
    });
    const message = this.#objects.problem ?? this.#pods.problem ?? this.#dryRuns.problem;
    const { address } = owned.objects("Service").find(({ name }) => name === `${owned.owner.name}-portal`) ?? {};
    return {
      pods: owned.pods().map((pod) => (isCordoned(pod) ? { ...pod, isOnCordonedNode: true } : pod)),
      seesCordons: cordons?.isSynced ?? false,
      storedSettings: owned.objects("ConfigMap").find(({ name }) => name === sourceNameOf(owned.owner.name))?.settings,
      image: hold.turn,
      edgeNodes: owned.objects("DaemonSet")[0]?.pods?.wanted,
      isHandingOver: this.#objects.isHandingOver,
      nodes: sites && { sites: Object.fromEntries(sites) },
      portalUrl: address && `http://${address.replace(/:80$/, "")}/`,
      routeRefusal: owned.objects("HTTPRoute")[0]?.refusal,
      refusals: [...this.#pods.refusals, ...deploymentRefusals, ...this.#dryRuns.daemonSetRefusals],
      fault: message === undefined ? undefined : { reason: "ApplyFailed", message },
    };
  }

  async apply({ objects, isSuspended, forceDeletions, sourceMarks, dryRunPods }: Changes): Promise<void> {
    await this.#pods.mark(sourceMarks);
    if (!isSuspended) this.#warnOfNodes();
    await this.#pods.forceDelete(forceDeletions);
    const { keepsWorkloads } = this.#parts.hold.turn;
    const nonPods = objects.filter((object) => object.kind !== "Pod");
    const canStartPods = await this.#objects.sync(nonPods, isSuspended, keepsWorkloads);
    if (canStartPods && !isSuspended) {
      await this.#pods.sync(
        objects.filter((object) => object.kind === "Pod"),
        keepsWorkloads,
      );
      await this.#dryRuns.checkDaemonSet(objects);
    }
    await this.#dryRuns.checkRentedPods(dryRunPods);
  }

  publish(status: Status): Promise<void> {
    return this.#parts.statusWriter.write(status);
  }

  record(event: ChannelEvent): void {
    this.#parts.recorder.record(event);
  }

  warn(message: string): void {
    this.#parts.log.warn(message);
  }

  /** What each node that runs an edge declares. Absent if nodes are not read, or have not been listed yet. */
  #edgeNodes(): ({ name: string } & Partial<ReadSite>)[] | undefined {
    const { nodes, owned } = this.#parts;
    if (!nodes?.isSynced) return undefined;
    const names = new Set(owned.pods().flatMap(({ role, node }) => (role === "edge" && node ? [node] : [])));
    return [...names].sort().map((name) => ({ name, ...nodes.of(name)[0] }));
  }

  #warnOfNodes(): void {
    for (const { name, problems = [] } of this.#edgeNodes() ?? [])
      for (const problem of problems)
        this.record({ type: "Warning", reason: "NodeIgnored", message: `Node ${name}: ${problem}` });
  }

  #newRoot(): StoredRoot {
    const { owned } = this.#parts;
    const { name, uid } = owned.owner;
    if (owned.objects("Secret").some(({ ownerUid }) => ownerUid === uid)) {
      const message = `Secret ${rootNameOf(name)} was missing or damaged, so the ${definitionOf(owned.owner).noun} has a new root. Its pods restart. Issue all tokens again.`;
      this.record({ type: "Warning", reason: "RootReplaced", message });
    }
    return { secret: newRootSecret(), generation: 0 };
  }
}
