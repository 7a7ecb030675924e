import { writeFileSync } from "node:fs";
import { onTestFinished } from "vitest";
import { stringify } from "yaml";
import { LocalPool, poolManifest } from "./local-pool.ts";

/** A file with the pool "shops", its channels, and `distributions`, which has the specs by name. Each names that pool. */
export function filesManifest(pool, distributions, channels = {}) {
  const documents = Object.entries(distributions).map(([name, spec]) =>
    stringify({
      apiVersion: "halocast.io/v1alpha1",
      kind: "FileDistribution",
      metadata: { name },
      spec: { pool: "shops", ...spec },
    }),
  );
  return [poolManifest(pool, channels), ...documents].filter(Boolean).join("---\n");
}

/** `halocast run --json` on such a file. `ready()` waits for the pool and its channels, and `distributed()` for files. */
export class LocalFiles extends LocalPool {
  constructor(pool, distributions = {}, { channels = {}, ...options } = {}) {
    super(pool, channels, { ...options, manifest: filesManifest(pool, distributions, channels) });
    this.distributions = distributions;
  }

  /** Writes the file again, with another pool, other channels or other distributions. */
  save(changes) {
    Object.assign(this, changes);
    writeFileSync(this.file, filesManifest(this.pool, this.distributions, this.channels));
  }

  /** Waits until a condition of a resource has this reason, and returns the condition. */
  reaches(name, reason, type = "Ready") {
    const found = () => this.conditionOf(name, type)?.reason === reason && this.conditionOf(name, type);
    return this.until(`${name} to reach ${reason}`, found);
  }

  /** Waits until every edge shows a distribution, as of this generation of its spec or a later one. */
  distributed(name, generation = 1) {
    const isDone = () =>
      this.statusOf(name)?.observedGeneration >= generation && this.conditionOf(name).status === "True";
    return this.until(`${name} to be on every edge`, isDone);
  }
}

/** Runs a pool with distributions until the test ends. */
export function runFiles(...args) {
  const run = new LocalFiles(...args);
  onTestFinished(() => run.stop());
  return run;
}
