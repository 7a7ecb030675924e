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
  stderr = "";

  constructor(spec, command = [process.execPath, CLI], env = process.env) {
    this.spec = spec;
    this.folder = mkdtempSync(join(tmpdir(), "halocast-"));
    this.file = join(this.folder, "channel.yaml");
    writeFileSync(this.file, manifest(spec));
    this.process = spawn(command[0], [...command.slice(1), "run", "-f", this.file, "--json", "--verbose"], {
      cwd: tmpdir(),
      env,
    });
    this.exited = once(this.process, "close");
    this.process.stderr.on("data", (text) => (this.stderr += text));
    createInterface(this.process.stdout).on("line", (line) => {
      const event = JSON.parse(line);
      this.events.push(event);
      if (event.event === "pod") this.pods.set(event.name, event);
      if (event.event === "exit") this.pods.delete(event.name);
      if (event.event === "status") this.status = event.status;
    });
  }

  role(role) {
    return [...this.pods.values()].filter((pod) => pod.role === role);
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

  /** Waits until a condition's message has the text. */
  says(text, type = "Ready") {
    return this.until(text, () => this.condition(type)?.message.includes(text));
  }

  until(what, check) {
    return until(what, check, {
      explain: () => `${JSON.stringify(this.status, undefined, 1)}\n${this.stderr.slice(-3000)}`,
    });
  }

  async edges() {
    const wanted = this.spec.edge?.replicas ?? 1;
    await this.until(
      `${wanted} edges and a store`,
      () => this.role("edge").length === wanted && this.role("store").length === 1,
    );
    return this.role("edge");
  }

  /** Adds up a metric over the pods of a role. */
  async total(role, name, labels) {
    const scraped = await Promise.all(this.role(role).map((pod) => scrape(pod.http)));
    return scraped.reduce((sum, metrics) => sum + metrics.sum(name, labels), 0);
  }

  async stop() {
    this.process.kill("SIGINT");
    await this.exited;
    rmSync(this.folder, { recursive: true, force: true });
  }
}
