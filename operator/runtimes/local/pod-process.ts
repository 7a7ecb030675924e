import { spawn, type ChildProcess } from "node:child_process";
import { get } from "node:http";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { backoffMs } from "../../../common/base/backoff.ts";
import type { Listening, PodMessage } from "../../../common/process/lifecycle.ts";
import { GRACE_SECONDS } from "../../specs/pod-template.ts";
import { LOOPBACK, type LocalPodSpec } from "./workloads.ts";

/** pino's number for the level `error`. */
const ERROR_LEVEL = 50;
const PROBE_MS = 50;
const RESTART = { firstMs: 200, longestMs: 10_000 };
/** The life after which a process's exit is not part of a crash loop. */
const STEADY_MS = 5000;

export type PodEvent =
  | { event: "pod"; role: string; name: string; pid: number; http: string; https?: string }
  | { event: "exit"; name: string; code: number | null; signal: string | null }
  | { event: "log"; name: string; text: string; isError: boolean };

export interface Launch {
  /** The script that the image's entry point runs. */
  readonly script: string;
  /** The working folder, from which relative `file:` URLs start. */
  readonly folder: string;
}

/** Runs one pod as a child process. It keeps its ports across restarts, so that players' URLs stay good. */
export class PodProcess {
  spec: LocalPodSpec;
  ports: Listening["ports"] | undefined;
  state: "stopped" | "starting" | "listening" | "ready" | "terminating" = "stopped";
  /** The revision of the process that runs now. */
  revision: string | undefined;
  problem: string | undefined;
  restartAtMs = 0;
  readyAtMs: number | undefined;
  /** Whether the pod has been told to stop, by the runtime or by someone else. */
  isLeaving = false;
  /** The address of the source that the process was started with. */
  registrarAddress: string | undefined;
  readonly #emit: (event: PodEvent) => void;
  readonly #onChange: () => void;
  #child: ChildProcess | undefined;
  #exited: Promise<void> = Promise.resolve();
  #outsideAddress: string | undefined;
  #crashes = 0;
  /** A source's registrar process, which is announced only after the source itself. */
  #registrar: { pid: number; isAnnounced: boolean } | undefined;

  constructor(spec: LocalPodSpec, emit: (event: PodEvent) => void, onChange: () => void) {
    this.spec = spec;
    this.#emit = emit;
    this.#onChange = onChange;
  }

  /** Whether the process that was last started is of this spec. */
  runs(spec: LocalPodSpec | undefined): boolean {
    return this.revision === spec?.revision && this.#outsideAddress === spec?.outsideAddress;
  }

  start({ script, folder }: Launch, environment: Record<string, string>): void {
    const { name, container, revision, outsideAddress } = this.spec;
    const inherited = Object.entries(process.env).filter(([key]) => !key.startsWith("HALOCAST_"));
    // Pods share this machine's ports, so the system chooses them the first time.
    const ports = { HALOCAST_HTTP_PORT: `${this.ports?.http ?? 0}`, HALOCAST_GRPC_PORT: `${this.ports?.grpc ?? 0}` };
    const httpsPort = environment.HALOCAST_HTTPS_PORT && `${this.ports?.https ?? 0}`;
    // The pod's options for Node are added to the user's, which may name certificates or a tracer to load.
    const nodeOptions = [process.env.NODE_OPTIONS, environment.NODE_OPTIONS].join(" ").trim();
    const own = {
      ...ports,
      HALOCAST_HTTPS_PORT: httpsPort,
      NODE_OPTIONS: nodeOptions,
      HALOCAST_OUTSIDE_ADDRESS: outsideAddress,
    };
    const child = spawn(process.execPath, [script, ...(container.args ?? [])], {
      cwd: folder,
      env: { ...Object.fromEntries(inherited), ...environment, ...own },
      stdio: ["ignore", "ignore", "pipe", "ipc"],
      // In a group of its own, the pod does not get the terminal's Ctrl-C ahead of the runtime.
      detached: true,
      windowsHide: true,
    });
    this.#child = child;
    this.state = "starting";
    this.isLeaving = false;
    this.registrarAddress = environment.HALOCAST_REGISTRAR;
    this.revision = revision;
    this.#outsideAddress = outsideAddress;

    const startedAtMs = Date.now();
    if (child.stderr)
      createInterface(child.stderr).on("line", (line) => this.#emit({ event: "log", name, ...readLog(line) }));
    child.on("error", ({ message }) => this.#emit({ event: "log", name, text: message, isError: true }));
    child.on("message", (message: PodMessage) => this.#onMessage(child, message));
    child.once("exit", () => killGroup(child));
    this.#exited = new Promise((resolve) => {
      child.once("close", (code, signal) => {
        this.#onExit(code, signal, Date.now() - startedAtMs);
        resolve();
      });
    });
  }

  /** Asks the pod to drain and stop, and kills it after the grace period, as the kubelet does. */
  terminate(): void {
    if (this.#beginLeaving()) this.#child?.kill("SIGTERM");
  }

  /** Kills the pod at once. It is for when the whole channel ends, and there is nobody to hand over to. */
  kill(): Promise<void> {
    if (this.#child) this.state = "terminating";
    this.#child?.kill("SIGKILL");
    return this.#exited;
  }

  /** Starts the grace period. Returns false if the process has ended, or is leaving already. */
  #beginLeaving(): boolean {
    const child = this.#child;
    this.isLeaving = true;
    if (!child || this.state === "terminating") return false;
    this.state = "terminating";
    setTimeout(() => child.kill("SIGKILL"), 1000 * GRACE_SECONDS).unref();
    return true;
  }

  #onMessage(child: ChildProcess, message: PodMessage): void {
    if ("ports" in message) return void this.#awaitReady(child, message);
    if ("registrarPid" in message) {
      const isAnnounced = this.state === "ready" || this.#registrar?.isAnnounced === true;
      this.#registrar = { pid: message.registrarPid, isAnnounced };
      if (isAnnounced) this.#announceRegistrar();
    } else if (this.spec.role === "source" && this.#beginLeaving()) this.#onChange();
  }

  #announceRegistrar(): void {
    if (!this.#registrar) return;
    this.#registrar.isAnnounced = true;
    const [name, http] = [`${this.spec.name}-registrar`, `http://${LOOPBACK}:${this.ports?.http}`];
    this.#emit({ event: "pod", role: "registrar", name, pid: this.#registrar.pid, http });
  }

  async #awaitReady(child: ChildProcess, { ports }: Listening): Promise<void> {
    if (this.state !== "starting") return;
    const isWaiting = (): boolean => this.#child === child && this.state === "listening";
    const { name, role, container } = this.spec;
    const http = `http://${LOOPBACK}:${ports.http}`;
    this.ports = ports;
    this.state = "listening";
    this.#onChange();
    while (isWaiting() && !(await answersOk(http + container.readinessProbe?.httpGet?.path))) await sleep(PROBE_MS);
    if (!isWaiting()) return;
    this.state = "ready";
    this.readyAtMs = Date.now();
    this.problem = undefined;
    const secure = ports.https ? { https: `https://${LOOPBACK}:${ports.https}` } : {};
    this.#emit({ event: "pod", role, name, pid: child.pid ?? 0, http, ...secure });
    this.#announceRegistrar();
    this.#onChange();
  }

  #onExit(code: number | null, signal: string | null, livedMs: number): void {
    const expected = this.state === "terminating";
    // Another program may have taken the ports, so choose new ones. A registrar keeps its own, which peers know it by.
    const isKnownByPort = this.spec.role === "source" || this.spec.role === "registrar";
    if (this.state === "starting" && code === 1 && !isKnownByPort) this.ports = undefined;
    this.#crashes = livedMs >= STEADY_MS ? 0 : this.#crashes + 1;
    this.restartAtMs = expected ? 0 : Date.now() + backoffMs(RESTART, this.#crashes);
    this.problem = expected ? undefined : `ended with ${signal ?? `exit code ${code}`}`;
    this.#child = undefined;
    this.state = "stopped";
    this.#emit({ event: "exit", name: this.spec.name, code, signal });
    if (this.#registrar?.isAnnounced) this.#emit({ event: "exit", name: `${this.spec.name}-registrar`, code, signal });
    this.#registrar = undefined;
    this.#onChange();
  }
}

/** Ends what a pod's process has left running, as the end of a container does. */
function killGroup({ pid }: ChildProcess): void {
  try {
    if (pid !== undefined) process.kill(-pid, "SIGKILL");
  } catch {
    // The group is empty, or the system has no process groups.
  }
}

function answersOk(url: string): Promise<boolean> {
  return new Promise((resolve) => {
    const request = get(url, { agent: false, timeout: 2000 }, (response) =>
      resolve(response.resume().statusCode === 200),
    );
    request.on("timeout", () => request.destroy()).on("error", () => resolve(false));
  });
}

/** Turns a pod's log line into text for a person. A line that is not JSON is a crash or a warning from Node. */
function readLog(line: string): { text: string; isError: boolean } {
  try {
    const record = JSON.parse(line) as Record<string, unknown>;
    const details = Object.entries(record)
      .filter(([key]) => !["level", "time", "msg", "channel", "pod"].includes(key))
      .map(([key, value]) => ` ${key}=${JSON.stringify(value)}`);
    return { text: `${String(record.msg)}${details.join("")}`, isError: Number(record.level) >= ERROR_LEVEL };
  } catch {
    return { text: line, isError: true };
  }
}
