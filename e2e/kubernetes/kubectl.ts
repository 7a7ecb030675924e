import { spawn } from "node:child_process";
import { onTestFinished } from "vitest";
import { manifest } from "../support/local-channel.ts";
import { attempt, output } from "../support/tools.ts";
import { until } from "../support/until.ts";

const { HALOCAST_TEST_CONTEXT: context, HALOCAST_TEST_IMAGE: image } = process.env;
if (!context || !image) throw new Error("Run `npm run test:cluster`. This suite never uses the current context.");

export const IMAGE = image;
export const NAMESPACE = "halocast-test";

const target = ["--context", context, "--namespace", NAMESPACE];

export const kubectl = (...args) => output("kubectl", [...target, ...args]);
export const tryKubectl = (args, input) => attempt("kubectl", [...target, ...args], { input });
export const get = async (...args) => JSON.parse(await kubectl("get", ...args, "-o", "json"));

/** For manifests that name their own namespaces. */
export const pipeToKubectl = (args, input) => output("kubectl", ["--context", context, ...args, "-f", "-"], { input });

/** One StreamChannel, which is deleted when the test ends. */
export class ClusterChannel {
  constructor(name) {
    this.name = name;
    this.selector = `halocast.io/channel=${name}`;
    onTestFinished(() => kubectl("delete", "streamchannel", name, "--ignore-not-found"));
  }

  async apply(spec) {
    await pipeToKubectl(["apply", "--namespace", NAMESPACE], manifest(spec, this.name));
    return this;
  }

  patch(spec) {
    return kubectl("patch", "streamchannel", this.name, "--type=merge", "--patch", JSON.stringify({ spec }));
  }

  async pods(role) {
    return (await get("pods", "--selector", this.selector + (role ? `,halocast.io/role=${role}` : ""))).items;
  }

  /** Waits for a status of the newest spec that passes the check. */
  until(what, check) {
    const explain = async () => {
      const reads = [
        ["get", "streamchannels", "-o", "yaml"],
        ["get", "pods"],
        ["logs", "-n", "halocast", "deploy/halocast", "--tail=20"],
      ];
      return (await Promise.all(reads.map((args) => tryKubectl(args)))).map(({ stdout }) => stdout).join("\n");
    };
    const isMet = async () => {
      const { metadata, status } = await get("streamchannel", this.name);
      const ready = status?.conditions.find(({ type }) => type === "Ready");
      return (
        status?.observedGeneration === metadata.generation &&
        (await check({ ...status, ready })) && { ...status, ready }
      );
    };
    return until(what, isMet, { explain, limitMs: 120_000 });
  }

  /** The edges, each reachable on loopback. */
  async edges() {
    return Promise.all((await this.pods("edge")).map(forward));
  }
}

async function forward({ metadata }) {
  const child = spawn("kubectl", [...target, "port-forward", "--address=127.0.0.1", metadata.name, ":http"]);
  onTestFinished(() => child.kill());
  let printed = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (printed += text));
  const [address] = await until("a forwarded port", () => /127\.0\.0\.1:\d+/.exec(printed), { explain: () => printed });
  return { name: metadata.name, http: `http://${address}` };
}
