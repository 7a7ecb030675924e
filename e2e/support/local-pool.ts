import { writeFileSync } from "node:fs";
import { onTestFinished } from "vitest";
import { stringify } from "yaml";
import { LocalChannel } from "./local-channel.ts";
import { ifUnreachable } from "./until.ts";

const document = (kind, name, spec) =>
  stringify({ apiVersion: "halocast.io/v1alpha1", kind, metadata: { name }, spec });

/** The spec of a channel that plays the bundled clip on the edges of the pool "shops". */
export function pooled(spec = {}) {
  return { source: { url: "sample:", bitrate: "420k" }, ...spec, edge: { pool: "shops", ...spec.edge } };
}

/** A file with the pool "shops", unless `pool` is undefined, and with `channels`, which has the specs by name. */
export function poolManifest(pool, channels = {}) {
  const documents = Object.entries(channels).map(([name, spec]) => document("StreamChannel", name, spec));
  return [...(pool ? [document("EdgePool", "shops", pool)] : []), ...documents].join("---\n");
}

/** `halocast run --json` on such a file. `status` and `condition` are those of whichever resource reported last. */
export class LocalPool extends LocalChannel {
  constructor(pool, channels = {}, { command, env, secrets, manifest = poolManifest(pool, channels) } = {}) {
    super(manifest, command, env, secrets);
    Object.assign(this, { pool, channels });
  }

  /** Writes the file again, with another pool or other channels. */
  save(changes) {
    Object.assign(this, changes);
    writeFileSync(this.file, poolManifest(this.pool, this.channels));
  }

  statusOf(name = "shops") {
    return this.events.findLast((event) => event.event === "status" && event.name === name)?.status;
  }

  conditionOf(name, type = "Ready") {
    return this.statusOf(name)?.conditions.find((condition) => condition.type === type);
  }

  podsOf(name, role) {
    const pods = [...this.pods.values(), ...this.registrars.values()];
    return pods.filter((pod) => pod.owner.name === name && (role === undefined || pod.role === role));
  }

  /** Waits for the pool's edges, and returns them. */
  async edges() {
    const wanted = this.pool.replicas ?? 1;
    await this.until(`${wanted} edges of the pool`, () => this.podsOf("shops", "edge").length === wanted);
    return this.podsOf("shops", "edge");
  }

  /** Waits until the named resources are Ready; by default all of them. */
  ready(names = ["shops", ...Object.keys(this.channels)]) {
    const isReady = (name) => this.conditionOf(name)?.status === "True";
    return this.until(`${names.join(", ")} to be ready`, () => names.every(isReady));
  }
}

/** Runs a pool until the test ends. */
export function runPool(...args) {
  const run = new LocalPool(...args);
  onTestFinished(() => run.stop());
  return run;
}

/** Whether an edge sends some of a channel's stream. One that has the channel and no blocks yet holds the request. */
export async function plays({ http }, path) {
  const signal = AbortSignal.timeout(2000);
  try {
    const response = await fetch(`${http}${path}/live.ts`, { signal });
    const reader = response.body.getReader();
    const { value } = await reader.read();
    await reader.cancel();
    return response.status === 200 && value?.[0] === 0x47;
  } catch (error) {
    return !signal.aborted && Boolean(ifUnreachable(error));
  }
}
