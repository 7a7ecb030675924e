import { expect, onTestFinished } from "vitest";
import { StreamClock } from "../../../sidecar/media/mpegts/stream-clock.ts";
import { SAMPLE, split } from "../../../sidecar/media/testing/streams.ts";
import { ROOMY_LATENCY_MS } from "../../support/latency.ts";
import { sum } from "../../support/metrics.ts";
import { until } from "../../support/until.ts";
import { apply, get, kubectl, NAMESPACE, read, scriptPod } from "./kubectl.ts";
import { on } from "./placement.ts";

const clock = new StreamClock(Infinity);
export const BYTES_A_MS = SAMPLE.length / sum(split(SAMPLE, 188).map((packet) => clock.advanceMs(packet)));
/** A viewer starts up to a keyframe interval early, and its log is up to half a second old. */
const MARGIN_MS = 3000;

/** Checks each byte of one connection against the looping clip, and logs how that is going. */
const VIEWER = `
  const clip = require("fs").readFileSync("/app/dist/sidecar/media/ingest/sample.mpegts");
  const seen = { bytes: 0, verdict: "exact", pauses: [] };
  let firstAtMs, lastAtMs;
  setInterval(() => console.log(JSON.stringify({ ...seen, watchedMs: Date.now() - firstAtMs })), 500);
  async function view(url) {
    // The Service leads nowhere until this node's edge is ready.
    const ask = () => fetch(url + "/stats", { signal: AbortSignal.timeout(2000) }).catch(() => undefined);
    let stats;
    while (!(stats = await ask())) await require("timers/promises").setTimeout(200);
    seen.edge = (await stats.json()).edge;
    await require("timers/promises").setTimeout(Math.max(0, process.env.NOT_BEFORE_MS - Date.now()));
    let [head, at] = [Buffer.alloc(0), -1];
    for await (let chunk of (await fetch(url + "/live.ts")).body) {
      firstAtMs ??= Date.now();
      if (Date.now() - lastAtMs > 200) seen.pauses = [...seen.pauses.slice(-50), [lastAtMs, Date.now() - lastAtMs]];
      lastAtMs = Date.now();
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

/**
 * A pod that watches, once a latency has passed from now. The source sends from its start, and until the store has joined
 * an edge can miss blocks for good. A viewer who came before their deadlines would see that gap.
 */
function viewerPod({ env = [], ...container }) {
  const notBefore = { name: "NOT_BEFORE_MS", value: String(Date.now() + ROOMY_LATENCY_MS) };
  return scriptPod(VIEWER, { ...container, env: [...env, notBefore] });
}

/** Viewers inside the cluster, where neither a drain nor a restart of the API server cuts them off. */
export class Audience {
  /** One on each node, reading through the channel's Service. */
  static onEveryNode(channel, options) {
    const env = [{ name: "HALOCAST_EDGE_URL", value: `http://${channel}-edge:8080` }];
    return new Audience("DaemonSet", `${channel}-viewers`, { spec: viewerPod({ env }) }).start(options);
  }

  /** Pods that read from an injected sidecar, on `options.node` if that is given. */
  static withSidecars(channel, replicas, annotations, options) {
    const metadata = { annotations: { "halocast.io/inject": channel, ...annotations } };
    const spec = {
      ...viewerPod({ ports: [{ name: "http", containerPort: 8080 }] }),
      ...(options?.node && on(options.node).spec),
    };
    return new Audience("Deployment", `${channel}-kiosks`, { metadata, spec }, replicas).start(options);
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

  /** Resolves when every viewer is watching. They last for the current test, unless the audience `isShared` by its file. */
  async start({ isShared = false } = {}) {
    if (!isShared) onTestFinished(() => kubectl("delete", this.workload));
    await apply(this.object);
    await kubectl("rollout", "status", this.workload, "--timeout=150s");
    this.pods = (await get("pods", "--selector", `app=${this.name}`)).items;
    expect(this.pods).not.toEqual([]);
    await this.#until("the first video", ({ bytes }) => bytes > 0);
    return this;
  }

  /** What each has seen so far. */
  read() {
    const last = async ({ metadata }) => {
      const query = { container: "app", tailLines: 1 };
      const line = await read(`/api/v1/namespaces/${NAMESPACE}/pods/${metadata.name}/log`, query);
      return line.endsWith("\n") ? JSON.parse(line) : { bytes: 0, verdict: "exact" };
    };
    return Promise.all(this.pods.map(last));
  }

  /** Waits until each viewer has played all that was sent before the call, and checks that none has missed a byte. */
  async expectExact() {
    const dueBytes = (await this.read()).map(({ watchedMs }) => (watchedMs + MARGIN_MS) * BYTES_A_MS);
    await this.#until("more video", ({ bytes }, index) => bytes >= dueBytes[index]);
  }

  /** The longest time for which any viewer has had no bytes since then, or 0 if that is under 200 ms. */
  async longestPauseMs(sinceMs) {
    const pauses = (await this.read()).flatMap(({ pauses = [] }) => pauses);
    return Math.max(0, ...pauses.filter(([atMs, forMs]) => atMs + forMs > sinceMs).map(([, forMs]) => forMs));
  }

  #until(what, holds) {
    const isMet = async () => {
      const all = await this.read();
      expect(all.map(({ verdict }) => verdict)).toEqual(all.map(() => "exact"));
      return all.every(holds);
    };
    return until(what, isMet, { explain: async () => JSON.stringify(await this.read()), everyMs: 500 });
  }
}
