import { once } from "node:events";
import { createServer, request } from "node:http";
import { onTestFinished } from "vitest";
import { scratchFile } from "../../support/scratch.ts";
import { startProxy } from "./kubectl.ts";
import { ACCOUNT } from "./release.ts";

/** The real API server, with the chart's rights, behind a loopback proxy whose watches can lag, break and expire. */
export async function unreliableApi() {
  const { address: upstream, stop } = await startProxy(`--as=${ACCOUNT}`);
  onTestFinished(stop);

  const watches = new Set();
  const expired = new Set();
  const requests = [];
  let lagging = [];
  const server = createServer((incoming, outgoing) => {
    const url = new URL(incoming.url, `http://${upstream}`);
    const resource = url.pathname.replace(/^\/(api|apis\/[^/]+)\/[^/]+(\/namespaces\/[^/]+)?\//, "").split("/")[0];
    const isWatch = url.searchParams.has("watch");
    if (isWatch && expired.delete(resource)) url.searchParams.set("resourceVersion", "1");
    const forwarded = request(url, { method: incoming.method, headers: incoming.headers }, (answer) => {
      requests.push({ method: isWatch ? "WATCH" : incoming.method, resource, code: answer.statusCode, url });
      outgoing.writeHead(answer.statusCode, answer.headers).flushHeaders();
      const watch = { resource, answer, outgoing };
      if (isWatch) watches.add(watch);
      outgoing.on("close", () => (watches.delete(watch), answer.destroy()));
      if (!isWatch || !lagging.includes(resource)) answer.pipe(outgoing);
    });
    incoming.pipe(forwarded.on("error", () => outgoing.destroy()));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());

  const cluster = { server: `http://127.0.0.1:${server.address().port}`, "insecure-skip-tls-verify": true };
  const kubeconfig = {
    clusters: [{ name: "proxy", cluster }],
    users: [{ name: "proxy", user: {} }],
    contexts: [{ name: "proxy", context: { cluster: "proxy", user: "proxy" } }],
    "current-context": "proxy",
  };
  return {
    kubeconfig: scratchFile("kubeconfig", JSON.stringify(kubeconfig)),
    requests,
    /** Holds back the events of these resources, and lets all others through. */
    lag(...resources) {
      lagging = resources;
      for (const { resource, answer, outgoing } of watches) {
        answer.unpipe(outgoing);
        if (!lagging.includes(resource)) answer.pipe(outgoing);
      }
    },
    /** Cuts every watch. Those of these resources then ask for a version that the server no longer has. */
    reset(...resources) {
      for (const resource of resources) expired.add(resource);
      for (const { outgoing } of watches) outgoing.socket.resetAndDestroy();
    },
  };
}
