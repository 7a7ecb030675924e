import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { stringify } from "yaml";
import { scrape } from "./metrics.ts";
import { until } from "./until.ts";

export const CLI = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));

export function manifest(spec, name = "test") {
  return stringify({ apiVersion: "halocast.io/v1alpha1", kind: "StreamChannel", metadata: { name }, spec });
}

export function isAlive(pid) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

/** `halocast run --json`, as a user's script would drive it. */
export class LocalChannel {
  events = [];
  pods = new Map();
  /** The sources' registrar processes. They are kept apart from `pods`, since each shares its source's routes. */
  registrars = new Map();
  stderr = "";

  /** `spec` is a channel's spec, or the text of a whole file. `secrets` are written before it starts, each under its name. */
  constructor(spec, command = [process.execPath, CLI], env = process.env, secrets = {}) {
    this.spec = spec;
    this.folder = mkdtempSync(join(tmpdir(), "halocast-"));
    this.file = join(this.folder, "channel.yaml");
    writeFileSync(this.file, typeof spec === "string" ? spec : manifest(spec));
    for (const [name, values] of Object.entries(secrets)) this.secret(name, values);
    this.process = spawn(command[0], [...command.slice(1), "run", "-f", this.file, "--json", "--verbose"], {
      cwd: tmpdir(),
      env,
    });
    this.exited = once(this.process, "close");
    this.process.stderr.on("data", (text) => (this.stderr += text));
    createInterface(this.process.stdout).on("line", (line) => {
      const event = JSON.parse(line);
      this.events.push(event);
      const known = event.role === "registrar" || this.registrars.has(event.name) ? this.registrars : this.pods;
      if (event.event === "pod") known.set(event.name, event);
      if (event.event === "exit") known.delete(event.name);
      if (event.event === "status") this.status = event.status;
    });
  }

  role(role) {
    return [...this.pods.values(), ...this.registrars.values()].filter((pod) => pod.role === role);
  }

  condition(type) {
    return this.status?.conditions.find((condition) => condition.type === type);
  }

  /** Merges fields into the spec's sections, and saves the file. */
  edit(sections) {
    for (const [name, fields] of Object.entries(sections))
      this.spec = { ...this.spec, [name]: { ...this.spec[name], ...fields } };
    writeFileSync(this.file, manifest(this.spec));
  }

  /** Writes the folder that stands in for a Secret. */
  secret(name, values) {
    mkdirSync(join(this.folder, name), { recursive: true });
    for (const [key, value] of Object.entries(values)) writeFileSync(join(this.folder, name, key), value);
  }

  /** Waits for a new process in the place of a pod, and returns it. A source's successor may have another name. */
  successorOf({ name, pid, role }) {
    const place = (pod) => this.events.findIndex((event) => event.event === "pod" && event.pid === pod.pid);
    const named = (pod) => this.events.findIndex((event) => event.event === "pod" && event.name === pod.name);
    const isSuccessor = (pod) =>
      pod.name === name ? pod.pid !== pid : role === "source" && !this.pods.has(name) && named(pod) > place({ pid });
    return this.until(`a new ${name}`, () => this.role(role).findLast(isSuccessor));
  }

  /** Waits until a condition's message has the text. */
  says(text, type = "Ready") {
    return this.until(text, () => this.condition(type)?.message.includes(text));
  }

  /** The check is first made once the channel has a status. */
  until(what, check) {
    const isMet = () => {
      if (this.process.exitCode !== null) throw new Error(`halocast run has ended:\n${this.stderr.slice(-3000)}`);
      return this.status && check();
    };
    return until(what, isMet, {
      explain: () => `${JSON.stringify(this.status, undefined, 1)}\n${this.stderr.slice(-3000)}`,
    });
  }

  async edges() {
    const wanted = this.spec.edge?.replicas ?? 1;
    const sources = this.spec.source.replicas ?? 1;
    await this.until(
      `${wanted} edges, the sources and a store`,
      () =>
        this.role("edge").length === wanted &&
        this.role("source").length === sources &&
        this.role("store").length === 1,
    );
    return this.role("edge");
  }

  /** Adds up a metric over the pods of a role. */
  async total(role, name, labels) {
    if (this.role(role).length === 0) throw new Error(`The channel has no ${role}.`);
    const scraped = await Promise.all(this.role(role).map((pod) => scrape(pod.http)));
    return scraped.reduce((sum, metrics) => sum + metrics.sum(name, labels), 0);
  }

  async stop() {
    this.process.kill("SIGINT");
    await this.exited;
    rmSync(this.folder, { recursive: true, force: true });
  }
}
