import { expect, onTestFinished } from "vitest";
import { until } from "../../support/until.ts";
import { apply, get, kubectl, scriptPod } from "./kubectl.ts";

/** Checks each byte of one connection against the looping clip, and logs how that is going. */
const VIEWER = `
  const clip = require("fs").readFileSync("/app/dist/sidecar/media/ingest/sample.mpegts");
  const seen = { bytes: 0, verdict: "exact" };
  setInterval(() => console.log(JSON.stringify(seen)), 500);
  async function view(url) {
    seen.edge = (await (await fetch(url + "/stats")).json()).edge;
    let [head, at] = [Buffer.alloc(0), -1];
    for await (let chunk of (await fetch(url + "/live.ts")).body) {
      if (at < 0) {
        if ((chunk = head = Buffer.concat([head, chunk])).length < 3760) continue;
        if ((at = Buffer.concat([clip, clip]).indexOf(head)) < 0) return "does not start in the clip";
      }
      for (const byte of chunk) if (byte !== clip[at++ % clip.length]) return "differs after " + seen.bytes;
      seen.bytes += chunk.length;
    }
    return "ended";
  }
  view(process.env.HALOCAST_EDGE_URL).catch(String).then((verdict) => (seen.verdict = verdict));`;

/** Viewers inside the cluster, where neither a drain nor a restart of the API server cuts them off. */
export class Audience {
  /** One on each node, reading through the channel's Service. */
  static onEveryNode(channel) {
    const env = [{ name: "HALOCAST_EDGE_URL", value: `http://${channel}-edge:8080` }];
    return new Audience("DaemonSet", "viewers", { spec: scriptPod(VIEWER, { env }) }).start();
  }

  /** Pods that read from an injected sidecar. */
  static withSidecars(channel, replicas, annotations = {}) {
    const metadata = { annotations: { "halocast.io/inject": channel, ...annotations } };
    const spec = scriptPod(VIEWER, { ports: [{ name: "http", containerPort: 8080 }] });
    return new Audience("Deployment", "kiosks", { metadata, spec }, replicas).start();
  }

  constructor(kind, name, { metadata, spec }, replicas) {
    const labels = { app: name };
    const template = { metadata: { ...metadata, labels }, spec };
    this.name = name;
    this.workload = `${kind}/${name}`;
    this.object = {
      apiVersion: "apps/v1",
      kind,
      metadata: { name },
      spec: { replicas, selector: { matchLabels: labels }, template },
    };
  }

  async start() {
    onTestFinished(() => kubectl("delete", this.workload, "--cascade=foreground"));
    await apply(this.object);
    await kubectl("rollout", "status", this.workload, "--timeout=120s");
    this.pods = (await get("pods", "--selector", `app=${this.name}`)).items;
    return this;
  }

  /** What each has seen so far. */
  read() {
    const last = async ({ metadata }) => JSON.parse(await kubectl("logs", metadata.name, "-c", "app", "--tail=1"));
    return until("the viewers' logs", () => Promise.all(this.pods.map(last)));
  }

  /** Lets more of the stream pass than the latency holds, and checks that nobody has missed a byte since the start. */
  async expectExact() {
    const before = await this.read();
    const isDone = ({ bytes, verdict }, index) => verdict !== "exact" || bytes >= before[index].bytes + 200_000;
    const explain = async () => JSON.stringify(await this.read());
    await until("more video", async () => (await this.read()).every(isDone), { explain, everyMs: 1000 });
    expect((await this.read()).map(({ verdict }) => verdict)).toEqual(this.pods.map(() => "exact"));
  }
}
