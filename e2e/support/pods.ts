import { spawn } from "node:child_process";
import { once } from "node:events";
import { newRootSecret, Root } from "../../common/identity/root.ts";
import { settingsWith } from "../../sidecar/core/testing/settings.ts";
import { CLI } from "./local-channel.ts";
import { until } from "./until.ts";

const CHANNEL = "test";

/** A channel's processes on loopback with no operator, for when each edge needs an upload of its own. */
export class Pods {
  #root = new Root(newRootSecret());
  #all = [];

  async startSource(url, settings) {
    const authority = await this.authority();
    const flags = ["--channel", CHANNEL, "--url", url, "--settings", JSON.stringify(settingsWith(settings))];
    this.source = await this.#start("source", [...flags, `--authority=${authority}`]);
  }

  authority() {
    return this.#root.authority(1);
  }

  invite(role) {
    return this.#root.invite({ id: role, channel: CHANNEL, role, maxUses: 0 });
  }

  /** Resolves when it is ready. */
  async add(role, ...flags) {
    const token = await this.invite(role);
    return this.#start(role, ["--join", token, "--registrar", `127.0.0.1:${this.source.ports.grpc}`, ...flags]);
  }

  stop() {
    return Promise.all(this.#all.map(({ child, exited }) => (child.kill("SIGKILL"), exited)));
  }

  async #start(role, flags) {
    const own = ["--name", `${role}-${this.#all.length}`, "--http-port", "0", "--grpc-port", "0"];
    const child = spawn(process.execPath, [CLI, role, ...own, ...flags], {
      stdio: ["ignore", "ignore", "pipe", "ipc"],
    });
    const pod = { child, pid: child.pid, exited: once(child, "exit"), log: "" };
    this.#all.push(pod);
    child.stderr.on("data", (text) => (pod.log += text));
    child.once("message", ({ ports }) => Object.assign(pod, { ports, http: `http://127.0.0.1:${ports.http}` }));
    const isReady = async () => pod.http && (role === "source" || (await fetch(`${pod.http}/readyz`)).ok);
    await until(`the ${role}`, isReady, { everyMs: 20, explain: () => pod.log });
    return pod;
  }
}
