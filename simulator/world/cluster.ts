import type { Channel } from "../../operator/api/schema.ts";
import { settingsOf } from "../../operator/specs/settings.ts";
import { desiredStateOf, type DesiredState, roleOf } from "../../operator/specs/desired-state.ts";
import type { ObservedPod } from "../../operator/state/observed.ts";
import { revisionOf } from "../../operator/specs/pod-template.ts";
import { reconcile, type Reconciled } from "../../operator/controller/reconcile.ts";
import type { Settings } from "../../proto/generated/halocast/v1/report.ts";
import type { Role } from "../../common/model/role.ts";
import type { Host } from "./host.ts";
import type { VirtualSwarm } from "./swarm.ts";

export const PASS_MS = 1000;

export interface CloudPod {
  readonly name: string;
  readonly role: Role;
  /** Absent while the pod starts. */
  host: Host | undefined;
  isDeleted: boolean;
}

export interface ClusterOptions {
  readonly channel: Channel;
  readonly podStartupMs: number;
  readonly hasStore: boolean;
  /** Stands in for the `lendUpload` of a pool. */
  readonly mayLend: boolean;
  /** The date at which virtual time begins. */
  readonly startsAtMs: number;
}

/** The production reconciler, and a Kubernetes that does no more than start pods slowly and restart them. */
export class VirtualCluster {
  readonly pods = new Map<string, CloudPod>();
  readonly #swarm: VirtualSwarm;
  readonly #options: ClusterOptions;
  readonly #desired: DesiredState;
  #last: Reconciled | undefined;

  constructor(swarm: VirtualSwarm, options: ClusterOptions) {
    this.#swarm = swarm;
    this.#options = options;
    const keys = {
      secret: "",
      generation: 1,
      fingerprint: "",
      authority: "",
      gatewayKey: "",
      invitations: { edge: "", angel: "", helper: "", store: "", portal: "" },
    };
    this.#desired = desiredStateOf({ channel: options.channel, platform: { image: "simulated" }, keys });
    this.pods.set("source", { name: "source", role: "source", host: swarm.source.host, isDeleted: false });
    for (const name of this.#sourceNames.slice(1))
      this.pods.set(name, { name, role: "source", host: this.#launch(name, "source"), isDeleted: false });
    if (options.hasStore)
      this.pods.set("store", { name: "store", role: "store", host: this.#launch("store", "store"), isDeleted: false });
  }

  /** Runs one pass of the operator. */
  pass(): Reconciled {
    this.#restartEnded();
    const settings = this.#settings();
    const reports = new Map(this.#swarm.sources.map((source) => [source, source.steer(settings)]));
    const report = reports.get(this.#swarm.source);
    const observed = { pods: this.#observe(), report, nowMs: this.#options.startsAtMs + this.#swarm.clock.nowMs };
    const reconciled = reconcile(this.#desired, observed, { state: this.#last?.state, status: this.#last?.status });
    this.#last = reconciled;
    const rented = new Map(
      reconciled.objects.flatMap((one) => (one.kind === "Pod" ? [[one.metadata?.name ?? "", roleOf(one)]] : [])),
    );
    for (const [name, role] of rented) {
      if (!this.pods.has(name)) this.#start({ name, role, host: undefined, isDeleted: false });
    }
    const wanted = new Set([...this.#sourceNames, "store", ...rented.keys()]);
    for (const pod of this.pods.values()) if (!wanted.has(pod.name)) this.#delete(pod);
    return reconciled;
  }

  #settings(): Settings {
    const { spec } = this.#options.channel;
    const addresses = this.#swarm.sources.map(({ host }) => host.contact.address);
    // A lone source has nobody to wait for, since its pod is started again only when it has ended.
    const sources = spec.source.replicas > 1 ? { addresses, replicas: spec.source.replicas } : undefined;
    const settings = this.#last?.settings ?? settingsOf(spec);
    const { mayLend } = this.#options;
    return { ...settings, sources, ...(settings.onDemand && { onDemand: { ...settings.onDemand, mayLend } }) };
  }

  get #sourceNames(): string[] {
    return ["source", "source-2"].slice(0, this.#options.channel.spec.source.replicas);
  }

  #observe(): ObservedPod[] {
    const observed = (name: string, role: Role, host: Host | undefined, terminating: boolean): ObservedPod => ({
      name,
      role,
      node: "simulated",
      revision: revisionOf(this.#desired.templates[role]),
      ready:
        host !== undefined &&
        (this.#swarm.sourceAt(host.contact.address)?.driver.isReady ?? host.peer.ready) &&
        !host.isFrozen,
      terminating,
      finished: false,
      injected: role === "edge",
      problem: undefined,
    });
    return [
      ...[...this.pods.values()].map(({ name, role, host, isDeleted }) => observed(name, role, host, isDeleted)),
      ...this.#swarm
        .living("edge")
        .filter(({ position }) => position.nat === "cluster")
        .map((host) => observed(host.contact.id, "edge", host, host.isLeaving)),
    ];
  }

  #restartEnded(): void {
    for (const pod of this.pods.values()) {
      if (pod.host?.isAlive !== false) continue;
      if (pod.isDeleted) this.pods.delete(pod.name);
      else this.#start(pod);
    }
  }

  #start(pod: CloudPod): void {
    pod.host = undefined;
    this.pods.set(pod.name, pod);
    this.#swarm.clock.after(this.#options.podStartupMs, () => {
      if (!pod.isDeleted) pod.host = this.#launch(pod.name, pod.role);
    });
  }

  #launch(name: string, role: Role): Host {
    if (role === "source") return this.#swarm.startSource(this.#settings(), name).host;
    const hasBucket = role === "store" && this.#options.channel.spec.store.bucket !== undefined;
    return this.#swarm.start(name, role, { hasBucket });
  }

  #delete(pod: CloudPod): void {
    if (pod.isDeleted) return;
    pod.isDeleted = true;
    if (!pod.host) this.pods.delete(pod.name);
    else if (pod.host.isFrozen) pod.host.kill();
    else pod.host.leave();
  }
}
