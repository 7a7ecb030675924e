// Runs before each test file. It gives the file a namespace, and shows the state of that when a test fails.
import { afterEach, beforeAll } from "vitest";
import { parseMetrics } from "../../support/metrics.ts";
import { createNamespace, fromPod, get, kubectl, NAMESPACE, tryKubectl } from "./kubectl.ts";
import { SYSTEM } from "./release.ts";

beforeAll(async () => {
  await createNamespace(NAMESPACE);
  return () => kubectl("delete", "namespace", NAMESPACE, "--wait=false");
});

/** A pod's longest stall since it was last scraped, or since its start. */
async function longestStallOf(pod) {
  const { name, labels } = pod.metadata;
  const stall = await fromPod(pod, "/metrics", labels["app.kubernetes.io/managed-by"] ? 8080 : 7480).then(
    (text) => `${Math.round(1000 * parseMetrics(text).sum("nodejs_eventloop_lag_max_seconds"))} ms`,
    () => "no answer",
  );
  return `  ${name}: ${stall}`;
}

// Unlike `onTestFailed`, this runs while the test's pods are still there.
afterEach(async ({ task }) => {
  if (task.result?.state !== "fail") return;
  const reads = [
    ["get", "sch", "-o", "jsonpath={.items[*].status}"],
    ["get", "pods", "-o", "wide"],
    ["logs", "--selector", "halocast.io/role=source", "--tail=30"],
    ["logs", "-n", SYSTEM, "--selector", "app.kubernetes.io/component=operator", "--tail=20"],
  ];
  for (const args of reads) console.error((await tryKubectl(args)).stdout);
  const { items } = await get("pods", "--selector", "halocast.io/channel");
  const stalls = await Promise.all(items.map(longestStallOf));
  console.error(["Each pod's longest event-loop stall, with 200 ms meaning none:", ...stalls].join("\n"));
});
