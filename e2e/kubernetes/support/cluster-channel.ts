import { spawn } from "node:child_process";
import { onTestFinished } from "vitest";
import { until } from "../../support/until.ts";
import { apply, get, kubectl, NAMESPACE, TARGET, tryKubectl } from "./kubectl.ts";
import { SYSTEM } from "./release.ts";

export const SOURCE = { url: "sample:", bitrate: "420k", upload: "1M" };

/** With the store this dear, even a fraction of an edge on it is worth an angel. */
export const DEAR_STORE = { cost: { per10kRequests: 0.04 }, scaling: { period: "1s" } };

export const isReady = ({ Ready }) => Ready?.status === "True";

export function channelObject(name, spec) {
  return { apiVersion: "halocast.io/v1alpha1", kind: "StreamChannel", metadata: { name }, spec };
}

/** One StreamChannel, which is deleted with its pods when the test ends. */
export class ClusterChannel {
  constructor(name, namespace = NAMESPACE) {
    this.name = name;
    this.scope = ["--namespace", namespace];
    this.selector = `halocast.io/channel=${name}`;
    onTestFinished(() => this.delete());
  }

  async apply(spec) {
    await apply(channelObject(this.name, { ...spec, source: { ...SOURCE, ...spec?.source } }), ...this.scope);
    return this;
  }

  patch(spec) {
    return kubectl("patch", "sch", this.name, ...this.scope, "--type=merge", "--patch", JSON.stringify({ spec }));
  }

  async delete() {
    await kubectl("delete", "sch", this.name, ...this.scope, "--ignore-not-found");
    await until(`the pods of ${this.name} to go`, async () => (await this.pods()).length === 0);
  }

  /** The operator's own pods, without users' pods that have a sidecar. */
  async pods(role) {
    const selector = `${this.selector},app.kubernetes.io/managed-by=halocast${role ? `,halocast.io/role=${role}` : ""}`;
    return (await get("pods", ...this.scope, "--selector", selector)).items;
  }

  /** As `reason: message`, oldest first. */
  async events() {
    const { metadata } = await get("sch", this.name, ...this.scope);
    const { items } = await get("events", ...this.scope, "--field-selector", `involvedObject.uid=${metadata.uid}`);
    return items
      .sort((a, b) => a.metadata.resourceVersion - b.metadata.resourceVersion)
      .map(({ reason, message }) => `${reason}: ${message}`);
  }

  /** Waits for a status of the newest spec that passes the check. Each condition is a field of it, by type. */
  until(what, check = isReady) {
    const explain = async () => {
      const reads = [
        ["get", "sch", this.name, ...this.scope, "-o", "jsonpath={.status}"],
        ["get", "pods", ...this.scope, "-o", "wide"],
        ["logs", "-n", SYSTEM, "-l", "app.kubernetes.io/component=operator", "--tail=20"],
      ];
      return (await Promise.all(reads.map((args) => tryKubectl(args)))).map(({ stdout }) => stdout).join("\n");
    };
    const isMet = async () => {
      const { metadata, status } = await get("sch", this.name, ...this.scope);
      if (status.observedGeneration !== metadata.generation) return false;
      const seen = { ...status, ...Object.fromEntries(status.conditions.map((one) => [one.type, one])) };
      return (await check(seen)) && seen;
    };
    return until(what, isMet, { explain, limitMs: 120_000, everyMs: 500 });
  }

  /** The edges, each reachable on loopback. */
  async edges() {
    return Promise.all((await this.pods("edge")).map((pod) => forward(pod)));
  }
}

export async function forward({ metadata: { name, namespace } }, port = "http") {
  const child = spawn("kubectl", [...TARGET, "port-forward", "-n", namespace, "--address=127.0.0.1", name, `:${port}`]);
  onTestFinished(() => child.kill());
  let printed = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (printed += text));
  const [address] = await until("a forwarded port", () => /127\.0\.0\.1:\d+/.exec(printed), { explain: () => printed });
  return { name, http: `http://${address}` };
}
