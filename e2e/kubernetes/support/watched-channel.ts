import { expect } from "vitest";
import { launch, openPage } from "../../support/browser.ts";
import { need, unavailable } from "../../support/tools.ts";
import { until } from "../../support/until.ts";
import { Audience, BYTES_A_MS } from "./audience.ts";
import { ClusterChannel } from "./cluster-channel.ts";
import { apply, get, kubectl, scriptPod, workers } from "./kubectl.ts";
import { avoiding, on } from "./placement.ts";

/** Calls `send` with the looping clip, in real time and in pieces of seven packets. */
export const playing = (send) => `
  const clip = require("fs").readFileSync("/app/dist/sidecar/media/ingest/sample.mpegts");
  const [twice, startMs] = [Buffer.concat([clip, clip]), performance.now()];
  let sent = 0;
  setInterval(() => {
    for (; sent < (performance.now() - startMs) * ${BYTES_A_MS}; sent += 1316)
      (${send})(twice.subarray(sent % clip.length, (sent % clip.length) + 1316));
  }, 20);`;

/** An HTTP origin whose readers all get the same bytes at the same time. */
const ORIGIN = `
  const readers = new Set();
  require("http").createServer((_request, response) => {
    readers.add(response.writeHead(200, { "content-type": "video/mp2t" }).on("close", () => readers.delete(response)));
  }).listen(8000);
  ${playing("(piece) => readers.forEach((reader) => reader.write(piece))")}`;

/** Runs a script in a pod on one node, and resolves with the pod once it runs. */
export async function runOn(node, name, script) {
  await apply({ apiVersion: "v1", kind: "Pod", metadata: { name }, spec: { ...scriptPod(script), ...on(node).spec } });
  await kubectl("wait", "--for=condition=Ready", "--timeout=120s", `pod/${name}`);
  return get("pod", name);
}

/**
 * A channel that its file shares, with a reader that checks every byte and with Chromium on HLS through the Service.
 * Its origin, its edges and its reader are on the node `home`. Its sources are on the others, which a test may disturb.
 */
export class WatchedChannel extends ClusterChannel {
  constructor(name) {
    super(name, { isShared: true });
  }

  async start(source) {
    [this.home] = await workers();
    const { status } = await runOn(this.home, `${this.name}-origin`, ORIGIN);
    await this.apply({
      source: { url: `http://${status.podIP}:8000/live.ts`, upload: "2M", podTemplate: avoiding(this.home), ...source },
      edge: { replicas: 1, podTemplate: on(this.home) },
      store: { podTemplate: on(this.home) },
    });
    await this.until("Ready");
    this.audience = await Audience.withSidecars(this.name, 1, {}, { isShared: true, node: this.home });
    return async () => {
      await this.browser?.close();
      await this.delete();
    };
  }

  /** Waits until no rollout is under way, only the wanted sources are left, and a standby has the same bytes. */
  settle(replicas) {
    const isSettled = async ({ Ready, Reconciling, StandbyReady }) =>
      Ready.status === "True" &&
      !Reconciling &&
      (replicas === 1 || StandbyReady.reason === "SameBytes") &&
      (await this.pods("source")).length === replicas;
    return this.until(`${replicas} settled sources`, isSettled);
  }

  /** Does something, and checks that the reader lost no byte and that the page's player ran on. It returns Ready from before and after. */
  async expectUnnoticed(context, action) {
    this.viewer ??= await this.#openPage(context);
    const { Ready } = await this.until("Ready");
    const sinceMs = Date.now();
    await this.viewer.page.evaluate(() => (globalThis.stalls = 0));
    await action();
    await this.audience.expectExact();
    await this.viewer.playsOn(50);
    expect(await this.viewer.page.evaluate(() => globalThis.restarts)).toBe(0);
    const [pauseMs, stalls] = [await this.audience.longestPauseMs(sinceMs), await this.viewer.page.evaluate("stalls")];
    console.log(`The reader's longest pause was ${pauseMs} ms, and the page stalled ${stalls} times.`);
    return { before: Ready, after: (await this.until("Ready")).Ready };
  }

  async #openPage(context) {
    need(context, "chromium");
    const url = `http://${(await get("service", `${this.name}-edge`)).spec.clusterIP}:8080/`;
    const answers = () =>
      fetch(`${url}healthz`, { signal: AbortSignal.timeout(2000) }).then(
        ({ ok }) => ok,
        () => false,
      );
    await until("the Service", answers, { limitMs: 20_000 }).catch(() =>
      unavailable(context, "needs a route to the cluster's Services"),
    );
    this.browser = await launch();
    const viewer = await openPage(url, this.browser);
    await viewer.playsOn(25);
    await viewer.page.locator("video").evaluate((video) => {
      globalThis.restarts = 0;
      video.addEventListener("emptied", () => globalThis.restarts++);
      video.addEventListener("waiting", () => globalThis.stalls++);
    });
    return viewer;
  }
}
