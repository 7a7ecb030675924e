import { joinSettings, splitSettings } from "../../../common/model/settings-parts.ts";
import { newRootSecret } from "../../../common/identity/root.ts";
import type { EdgeOwner, ResourceStatus } from "../../api/resources.ts";
import type { Channel } from "../../api/schema.ts";
import type { Changes } from "../../controller/reconcile.ts";
import type { Runtime } from "../../controller/runtime.ts";
import type { StoredRoot } from "../../specs/build-inputs.ts";
import type { DesiredObject } from "../../specs/desired-state.ts";
import { withSourceAddresses } from "../../specs/settings.ts";
import type { Observation } from "../../state/observed.ts";
import { sourceAddresses } from "../../state/sources.ts";
import type { DocumentStore, RosterStores } from "../../storage/stores.ts";
import { rosterFolders } from "./folder-stores.ts";
import { historyFile } from "./history-file.ts";
import type { Machine, Tenant } from "./machine.ts";
import { PodFolders } from "./pod-folders.ts";
import { PodProcess, type PodEvent } from "./pod-process.ts";
import { PortForwards } from "./port-forwards.ts";
import { PortalLink } from "./portal-link.ts";
import { rootFileIn, rootSecretIn } from "./root-folder.ts";
import { nextSourceStep } from "./source-rollout.ts";
import { environmentOf, handsOver, LOOPBACK, NODE, podsOf, type LocalPodSpec } from "./workloads.ts";

export type LocalEvent<Status> = PodEvent | { event: "status"; status: Status };

/** Runs the pod specs of one resource as child processes on loopback. */
export class LocalRuntime<Status extends ResourceStatus> implements Runtime<Status>, Tenant {
  readonly platform = { image: "local", isLocal: true };
  readonly resyncMs = 1000;
  readonly #machine: Machine;
  readonly #emit: (event: LocalEvent<Status>) => void;
  readonly #processes = new Map<string, PodProcess>();
  readonly #wake: () => void;
  /** Leads the ports of sources that have gone to a living one. A peer whose source left no successor knows no other. */
  readonly #forwards = new PortForwards(() => this.#findPort("source", "grpc"));
  readonly #link = new PortalLink(
    () => [...this.#processes.values()].filter(({ spec }) => spec.role === "portal"),
    (text) => this.#emit({ event: "log", name: "operator", text, isError: true }),
  );
  readonly #folders: PodFolders;
  #sourceMarks: Changes["sourceMarks"] = new Map();
  /** How many sources have been named. A successor never has the name of an earlier source. */
  #namedSources = 0;
  #objects: readonly DesiredObject[] = [];
  #sharedAddress: string | undefined;
  #secret = newRootSecret();
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  /** `wake` asks for a pass, when a source or a registrar has changed. */
  constructor(machine: Machine, emit: (event: LocalEvent<Status>) => void, wake: () => void) {
    this.#wake = wake;
    this.#machine = machine;
    this.#folders = new PodFolders(machine.launch.folder);
    machine.tenants.add(this);
    this.#emit = emit;
  }

  /** Returns the root. It is saved to a file only for a resource that has tokens, which must outlast this run. */
  async root({ kind, metadata, spec }: EdgeOwner): Promise<StoredRoot> {
    if (spec.outside || (kind === "StreamChannel" && spec.playout.signedUrls))
      this.#secret = await rootSecretIn(rootFileIn(this.#machine.launch.folder, metadata.name), this.#secret);
    return { secret: this.#secret, generation: 0 };
  }

  get startingPods(): number {
    return [...this.#processes.values()].filter(({ state }) => state === "starting").length;
  }

  /**
   * The address of a source's registrar for the edges of a pool, once a source listens. Like a Service's, it never
   * changes: it is the first source's port, which is forwarded after that source has gone.
   */
  registrarAddress(): string | undefined {
    const port = this.#findPort("source", "grpc");
    return (this.#sharedAddress ??= port === undefined ? undefined : `${LOOPBACK}:${port}`);
  }

  history({ metadata }: Channel): DocumentStore {
    return historyFile(this.#machine.launch.folder, metadata.name);
  }

  roster({ metadata }: EdgeOwner): RosterStores {
    return rosterFolders(this.#machine.launch.folder, metadata.name);
  }

  observe(): Observation {
    const pods = [...this.#processes.values()].map(
      ({ spec, revision = spec.revision, state, problem, ports, readyAtMs }) => ({
        name: spec.name,
        role: spec.role,
        node: NODE,
        revision,
        finished: false,
        injected: false,
        ready: state === "ready",
        readyAtMs,
        terminating: state === "terminating",
        problem,
        address:
          (spec.role === "source" || spec.role === "registrar") && ports ? `${LOOPBACK}:${ports.grpc}` : undefined,
      }),
    );
    return { pods, edgeNodes: 1, portalUrl: this.#link.url };
  }

  /** Starts and stops processes. One that has ended is restarted even in a suspended channel, as by a kubelet. */
  apply({ objects, isSuspended, sourceMarks }: Changes): Promise<void> {
    this.#sourceMarks = sourceMarks;
    if (!isSuspended) this.#objects = objects;
    this.#sync();
    return Promise.resolve();
  }

  publish(status: Status): Promise<void> {
    this.#emit({ event: "status", status });
    return Promise.resolve();
  }

  /** Shows a warning as a pod's would be shown: with `--verbose`. */
  warn(message: string): void {
    this.#emit({ event: "log", name: "operator", text: message, isError: false });
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#machine.tenants.delete(this);
    this.#forwards.keep([]);
    this.#link.follow([]);
    clearTimeout(this.#timer);
    await Promise.all([...this.#processes.values()].map((process) => process.kill()));
    await this.#folders.remove();
  }

  #sync(): void {
    if (this.#closed) return;
    const specs = podsOf(this.#objects);
    this.#syncSources(specs.filter(handsOver));
    const wanted = new Map(specs.filter((spec) => !handsOver(spec)).map((spec) => [spec.name, spec]));
    for (const [name, spec] of wanted) {
      const process = this.#processes.get(name) ?? new PodProcess(spec, this.#emit, () => this.#onChange(spec));
      process.spec = spec;
      this.#processes.set(name, process);
    }
    for (const [name, process] of this.#processes) {
      if (handsOver(process.spec)) continue;
      if (process.state === "stopped" && !wanted.has(name)) {
        this.#processes.delete(name);
        void this.#folders.remove(name);
      } else if (!process.runs(wanted.get(name))) process.terminate();
    }
    this.#machine.startStopped();
    this.#forwardVacatedPorts();
    this.#link.follow(this.#objects);
  }

  /** Replaces sources by starting the new one first. Any other pod is replaced under its own name and ports. */
  #syncSources(specs: readonly LocalPodSpec[]): void {
    const [wanted] = specs;
    if (!wanted) return;
    const staying = this.#sources().filter(({ isLeaving }) => !isLeaving);
    const { stop, start } = nextSourceStep(
      staying.map(({ spec, state }) => ({
        name: spec.name,
        isCurrent: spec.revision === wanted.revision && spec.outsideAddress === wanted.outsideAddress,
        isReady: state === "ready",
        isActive: this.#isActive(spec.name),
      })),
      specs.length,
    );
    for (const name of stop) this.#processes.get(name)?.terminate();
    for (const { spec, state, isLeaving } of this.#sources())
      if (isLeaving && state === "stopped") this.#processes.delete(spec.name);
    for (let count = 0; count < start; count++) {
      const name = wanted.name.replace(/\d+$/, String(this.#namedSources++));
      this.#processes.set(name, new PodProcess({ ...wanted, name }, this.#emit, () => this.#onChange(wanted)));
    }
  }

  #onChange({ role }: LocalPodSpec): void {
    this.#sync();
    if (!this.#closed && (role === "source" || role === "registrar")) this.#wake();
  }

  #forwardVacatedPorts(): void {
    const living = this.observe().pods.map(({ address }) => address);
    const ofPods = [...this.#processes.values()].map(({ registrarAddress }) => registrarAddress);
    const given = [...ofPods, this.#sharedAddress].flatMap((address) => address ?? []);
    const vacated = given.filter((address) => address.startsWith(`${LOOPBACK}:`) && !living.includes(address));
    this.#forwards.keep(vacated.map((address) => Number(address.split(":")[1])));
  }

  #sources(): PodProcess[] {
    return [...this.#processes.values()].filter(({ spec }) => spec.role === "source");
  }

  #isActive(name: string): boolean {
    return this.#sourceMarks.get(name)?.isActive ?? false;
  }

  startStopped(): void {
    const processes = [...this.#processes.values()];
    const nowMs = Date.now();
    let room = this.#machine.room;
    let nextAtMs = Infinity;
    for (const process of processes.filter(({ state }) => state === "stopped")) {
      if (process.restartAtMs > nowMs) nextAtMs = Math.min(nextAtMs, process.restartAtMs);
      if (process.restartAtMs > nowMs || room <= 0) continue;
      const environment = environmentOf(process.spec, this.#objects, (role, port) => this.#findPort(role, port));
      if (!environment) continue;
      if (handsOver(process.spec)) {
        // A source's port is known once it listens. So sources start in turn, each with the addresses of the others.
        if (this.#sources().some(({ state, ports }) => state === "starting" && !ports)) continue;
        const settings = withSourceAddresses(
          joinSettings(environment, "variable") || "{}",
          sourceAddresses(this.observe()),
        );
        Object.assign(environment, splitSettings(settings, "variable"));
      }
      process.start(this.#machine.launch, {
        ...environment,
        ...this.#folders.environmentOf(process.spec, this.#objects),
      });
      room--;
    }
    clearTimeout(this.#timer);
    if (nextAtMs !== Infinity) this.#timer = setTimeout(() => this.#sync(), nextAtMs - nowMs);
  }

  /** A port of a role's pod. Of several sources it takes one that runs, and the active one if it can. */
  #findPort(role: string, portName: string): number | undefined {
    const worth = ({ spec, state }: PodProcess): number =>
      state === "stopped" ? 0 : 1 + Number(state === "ready") + 2 * Number(this.#isActive(spec.name));
    const pods = [...this.#processes.values()].filter(({ spec, ports }) => spec.role === role && ports);
    const ports = pods.sort((a, b) => worth(b) - worth(a))[0]?.ports;
    return portName === "http" || portName === "grpc" ? ports?.[portName] : undefined;
  }
}
