import { availableParallelism } from "node:os";
import { newRootSecret } from "../../../common/identity/root.ts";
import type { Channel } from "../../api/schema.ts";
import type { ChannelStatus } from "../../api/status.ts";
import type { Changes } from "../../controller/reconcile.ts";
import type { Runtime } from "../../controller/runtime.ts";
import type { StoredRoot } from "../../specs/build-inputs.ts";
import type { DesiredObject } from "../../specs/desired-state.ts";
import type { Observation } from "../../state/observed.ts";
import { PodProcess, type Launch, type PodEvent } from "./pod-process.ts";
import { rootFileIn, rootSecretIn } from "./root-folder.ts";
import { environmentOf, LOOPBACK, NODE, podsOf } from "./workloads.ts";

export type LocalEvent = PodEvent | { event: "status"; status: ChannelStatus };

/** Runs a channel's pod specs as child processes on loopback. */
export class LocalRuntime implements Runtime {
  readonly platform = { image: "local" };
  readonly resyncMs = 1000;
  readonly #launch: Launch;
  readonly #emit: (event: LocalEvent) => void;
  readonly #processes = new Map<string, PodProcess>();
  #objects: readonly DesiredObject[] = [];
  #secret = newRootSecret();
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(launch: Launch, emit: (event: LocalEvent) => void) {
    this.#launch = launch;
    this.#emit = emit;
  }

  /** Returns the root. It is saved to a file only for a channel that has tokens, which must outlast this run. */
  async root({ metadata, spec }: Channel): Promise<StoredRoot> {
    if (spec.outside || spec.playout.signedUrls)
      this.#secret = await rootSecretIn(rootFileIn(this.#launch.folder, metadata.name), this.#secret);
    return { secret: this.#secret, generation: 0 };
  }

  observe(): Observation {
    const pods = [...this.#processes.values()].map(({ spec, revision = spec.revision, state, problem }) => ({
      name: spec.name,
      role: spec.role,
      node: NODE,
      revision,
      finished: false,
      injected: false,
      ready: state === "ready",
      terminating: state === "terminating",
      problem,
    }));
    return { pods, edgeNodes: 1 };
  }

  registrarAddress(): string | undefined {
    const port = this.#findPort("source", "grpc");
    return port === undefined ? undefined : `${LOOPBACK}:${port}`;
  }

  /** Starts and stops processes. One that has ended is restarted even in a suspended channel, as by a kubelet. */
  apply({ objects, isSuspended }: Changes): Promise<void> {
    if (!isSuspended) this.#objects = objects;
    this.#sync();
    return Promise.resolve();
  }

  publish(status: ChannelStatus): Promise<void> {
    this.#emit({ event: "status", status });
    return Promise.resolve();
  }

  /** Shows a warning as a pod's would be shown: with `--verbose`. */
  warn(message: string): void {
    this.#emit({ event: "log", name: "operator", text: message, isError: false });
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    await Promise.all([...this.#processes.values()].map((process) => process.kill()));
  }

  #sync(): void {
    if (this.#closed) return;
    const wanted = new Map(podsOf(this.#objects).map((spec) => [spec.name, spec]));
    for (const [name, spec] of wanted) {
      const process = this.#processes.get(name) ?? new PodProcess(spec, this.#emit, () => this.#sync());
      process.spec = spec;
      this.#processes.set(name, process);
    }
    for (const [name, process] of this.#processes) {
      if (process.state === "stopped" && !wanted.has(name)) this.#processes.delete(name);
      else if (!process.runs(wanted.get(name))) process.terminate();
    }
    this.#startStopped();
  }

  /** Starts the stopped pods, a few at a time, because starting is the heaviest thing that a pod does. */
  #startStopped(): void {
    const processes = [...this.#processes.values()];
    const nowMs = Date.now();
    let room = availableParallelism() - processes.filter(({ state }) => state === "starting").length;
    let nextAtMs = Infinity;
    for (const process of processes.filter(({ state }) => state === "stopped")) {
      if (process.restartAtMs > nowMs) nextAtMs = Math.min(nextAtMs, process.restartAtMs);
      if (process.restartAtMs > nowMs || room <= 0) continue;
      const environment = environmentOf(process.spec, this.#objects, (role, port) => this.#findPort(role, port));
      if (!environment) continue;
      process.start(this.#launch, environment);
      room--;
    }
    clearTimeout(this.#timer);
    if (nextAtMs !== Infinity) this.#timer = setTimeout(() => this.#sync(), nextAtMs - nowMs);
  }

  #findPort(role: string, portName: string): number | undefined {
    const ports = [...this.#processes.values()].find(({ spec }) => spec.role === role)?.ports;
    return portName === "http" || portName === "grpc" ? ports?.[portName] : undefined;
  }
}
