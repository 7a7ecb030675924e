import { spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { onTestFinished } from "vitest";
import { ROOMY_QOS } from "../../support/latency.ts";
import { until } from "../../support/until.ts";
import { apply, createNamespace, get, kubectl, NAMESPACE, read, TARGET } from "./kubectl.ts";

export const SOURCE = { url: "sample:", bitrate: "420k", upload: "1M" };

/** With the store this dear, even a fraction of an edge on it is worth an angel. */
export const DEAR_STORE = { cost: { per10kRequests: 0.04 }, scaling: { period: "1s" } };

/** The edges cannot carry the stream, so their viewers depend on an angel. */
export const WEAK_EDGES = { edge: { upload: "20k" }, angels: { upload: "3M" }, ...DEAR_STORE };

export const isReady = ({ Ready }) => Ready?.status === "True";
export const hasAngel = (status) => isReady(status) && status.angels === 1;

/** Makes a second namespace, which lasts for the current test. */
export async function temporaryNamespace(suffix) {
  const name = `${NAMESPACE}-${suffix}`;
  await createNamespace(name);
  onTestFinished(() => kubectl("delete", "namespace", name, "--ignore-not-found", "--wait=false"));
  return name;
}

export function channelObject(name, spec) {
  return { apiVersion: "halocast.io/v1alpha1", kind: "StreamChannel", metadata: { name }, spec };
}

/** One StreamChannel. It is deleted when the current test ends, unless it `isShared` by the tests of its file. */
export class ClusterChannel {
  plural = "streamchannels";

  constructor(name, { namespace = NAMESPACE, isShared = false } = {}) {
    this.name = name;
    this.namespace = namespace;
    this.scope = ["--namespace", namespace];
    this.selector = `halocast.io/channel=${name}`;
    if (!isShared) onTestFinished(() => kubectl("delete", this.plural, name, ...this.scope, "--ignore-not-found"));
  }

  async apply(spec) {
    const whole = { qos: ROOMY_QOS, ...spec, source: { ...SOURCE, ...spec?.source } };
    await apply(channelObject(this.name, whole), ...this.scope);
    return this;
  }

  patch(spec) {
    return kubectl("patch", this.plural, this.name, ...this.scope, "--type=merge", "--patch", JSON.stringify({ spec }));
  }

  /** Deletes it, and waits until its pods have gone. */
  async delete() {
    await kubectl("delete", this.plural, this.name, ...this.scope, "--ignore-not-found");
    await until(`the pods of ${this.name} to go`, async () => (await this.pods()).length === 0);
  }

  /** The operator's own pods, without users' pods that have a sidecar. */
  async pods(role) {
    const selector = `${this.selector},app.kubernetes.io/managed-by=halocast${role ? `,halocast.io/role=${role}` : ""}`;
    return JSON.parse(await read(`/api/v1/namespaces/${this.namespace}/pods`, { labelSelector: selector })).items;
  }

  /** The pod of the source that the status calls active. */
  async activeSource() {
    const podOf = async ({ source }) =>
      (await this.pods("source")).find(({ metadata }) => metadata.name === source?.active);
    let pod;
    await this.until("an active source", async (status) => (pod = await podOf(status)));
    return pod;
  }

  /** The names of the pods that one of the channel's Services leads to. */
  async endpoints(suffix) {
    const path = `/apis/discovery.k8s.io/v1/namespaces/${this.namespace}/endpointslices`;
    const { items } = JSON.parse(
      await read(path, { labelSelector: `kubernetes.io/service-name=${this.name}-${suffix}` }),
    );
    return items
      .flatMap(({ endpoints }) => endpoints ?? [])
      .map(({ targetRef }) => targetRef.name)
      .sort();
  }

  /** As `reason: message`, oldest first. */
  async events() {
    const { metadata } = await get(this.plural, this.name, ...this.scope);
    const { items } = await get("events", ...this.scope, "--field-selector", `involvedObject.uid=${metadata.uid}`);
    return items
      .sort((a, b) => a.metadata.resourceVersion - b.metadata.resourceVersion)
      .map(({ reason, message }) => `${reason}: ${message}`);
  }

  /** Waits for an Event that has the text, since Events are written after the status, and returns all of them. */
  untilEvent(text) {
    const isTold = async () => {
      const events = await this.events();
      return events.some((event) => event.includes(text)) && events;
    };
    return until(`the Event "${text}"`, isTold, { explain: () => this.events(), everyMs: 500 });
  }

  /** Waits for a status of the newest spec that passes the check. Each condition is a field of it, by type. */
  until(what, check = isReady) {
    const path = `/apis/halocast.io/v1alpha1/namespaces/${this.namespace}/${this.plural}/${this.name}`;
    const isMet = async () => {
      const { metadata, status } = JSON.parse(await read(path));
      if (status.observedGeneration !== metadata.generation) return false;
      const seen = { ...status, ...Object.fromEntries(status.conditions.map((one) => [one.type, one])) };
      return (await check(seen)) && seen;
    };
    const explain = async () => JSON.stringify(JSON.parse(await read(path)).status);
    return until(what, isMet, { explain, limitMs: 150_000, everyMs: 250 });
  }

  /** Collects the `times` at which the channel is written, by the API server's account, until `stop` is called. */
  watchWrites() {
    const flags = [...this.scope, "--watch-only", "-o", "jsonpath={.status.observedTime}{'\\n'}"];
    const child = spawn("kubectl", [...TARGET, "get", this.plural, this.name, ...flags]);
    const times = [];
    createInterface(child.stdout).on("line", (line) => times.push(Date.parse(line)));
    return { times, stop: () => void child.kill() };
  }

  /** The edges, each reachable on loopback. */
  async edges() {
    return Promise.all((await this.pods("edge")).map((pod) => forward(pod)));
  }
}

/** One EdgePool, with the same methods as far as they apply. */
export class ClusterPool extends ClusterChannel {
  plural = "edgepools";
  selector = `halocast.io/pool=${this.name}`;

  async apply(spec = {}) {
    await apply({ ...channelObject(this.name, spec), kind: "EdgePool" }, ...this.scope);
    return this;
  }
}

/** One FileDistribution, likewise. */
export class ClusterDistribution extends ClusterChannel {
  plural = "filedistributions";
  selector = `halocast.io/distribution=${this.name}`;

  async apply(spec) {
    await apply({ ...channelObject(this.name, spec), kind: "FileDistribution" }, ...this.scope);
    return this;
  }
}

export async function forward({ metadata: { name, namespace } }, port = "http") {
  const child = spawn("kubectl", [...TARGET, "port-forward", "-n", namespace, "--address=127.0.0.1", name, `:${port}`]);
  onTestFinished(() => child.kill());
  let printed = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (printed += text));
  const [address] = await until("a forwarded port", () => /127\.0\.0\.1:\d+(?= )/.exec(printed), {
    explain: () => printed,
  });
  return { name, http: `http://${address}` };
}
