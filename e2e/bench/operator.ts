// One operator takes up 50 channels and then 500, on a real cluster. Exits with 1 if a target is missed.
import { availableParallelism, cpus } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { apply, createNamespace, get, kubectl, NAMESPACE } from "../kubernetes/support/kubectl.ts";
import {
  leader,
  operatorMetrics,
  prepareCluster,
  release,
  scaleOperator,
  SYSTEM,
} from "../kubernetes/support/release.ts";
import { until } from "../support/until.ts";
import { atMost, printRows, under } from "./targets.ts";

const QUIET_MS = 30_000;
/** A source, a store, two edges and an angel. */
const PODS_A_CHANNEL = 5;
/** No scheduler has this name, so the pods exist and stay pending. */
const podTemplate = { spec: { schedulerName: "none" } };

function channel(index) {
  const source = { url: "udp://0.0.0.0:5000", podTemplate };
  const spec = { source, store: { podTemplate }, edge: { replicas: 2, podTemplate }, angels: { min: 1, podTemplate } };
  return { apiVersion: "halocast.io/v1alpha1", kind: "StreamChannel", metadata: { name: `channel-${index}` }, spec };
}

const writesOf = ({ series }, resources) =>
  series
    .filter(
      ({ name, labels }) => name === "halocast_operator_api_requests_total" && !/get|list|watch/.test(labels.verb),
    )
    .filter(({ labels }) => resources.test(labels.resource) && labels.code < 300)
    .reduce((sum, { value }) => sum + value, 0);

async function countPods() {
  const { items, metadata } = JSON.parse(await kubectl("get", "--raw", `/api/v1/namespaces/${NAMESPACE}/pods?limit=1`));
  return items.length + (metadata.remainingItemCount ?? 0);
}

async function measure(count) {
  const remove = await prepareCluster();
  try {
    await createNamespace(NAMESPACE);
    await release({ replicaCount: 0 });
    await apply(
      { apiVersion: "v1", kind: "List", items: Array.from({ length: count }, (_, index) => channel(index)) },
      "--server-side",
    );
    await scaleOperator(1);
    const pod = await leader();
    const slowly = { limitMs: 900_000, everyMs: 2000 };
    await until("every status", async () => writesOf(await operatorMetrics(pod), /streamchannels/) >= count, slowly);
    const { acquireTime } = (await get("lease", "halocast", "-n", SYSTEM)).spec;
    const writtenAt = await until("every channel", async () => {
      const { items } = await get("streamchannels");
      if (!items.every(({ status }) => status.conditions)) return false;
      const times = items.map(({ status }) => Date.parse(status.conditions[0].lastTransitionTime));
      return items.every(({ status }) => !status.conditions.some(({ type }) => type === "Stalled")) && times;
    });
    const seconds = (Math.max(...writtenAt) + 500 - Date.parse(acquireTime)) / 1000;

    await until("every pod", async () => (await countPods()) >= count * PODS_A_CHANNEL, slowly);
    await sleep(QUIET_MS);
    const first = await operatorMetrics(pod);
    await sleep(QUIET_MS);
    const last = await operatorMetrics(pod);
    const memory = await kubectl("exec", "-n", SYSTEM, pod.metadata.name, "--", "cat", "/proc/1/status");
    const cpuSeconds = last.sum("process_cpu_seconds_total") - first.sum("process_cpu_seconds_total");
    return {
      seconds,
      peakMB: (Number(/VmHWM:\s*(\d+)/.exec(memory)[1]) * 1024) / 1e6,
      cpu: (100 * cpuSeconds * 1000) / QUIET_MS,
      writes: writesOf(last, /^(?!leases)/) - writesOf(first, /^(?!leases)/),
    };
  } finally {
    await remove();
  }
}

console.log(`The operator and its cluster on ${availableParallelism()} cores of ${cpus()[0].model}`);
const results = [];
for (const count of [50, 500]) {
  const { seconds, peakMB, cpu, writes } = await measure(count);
  results.push(seconds / count);
  console.log(`\n${count} channels`);
  printRows([
    ["time to settle, s", seconds],
    ["time a channel, over that at 50", results.at(-1) / results[0], count > 50 && atMost(1.25)],
    ["peak resident, MB", peakMB, under(300)],
    ["CPU once settled, % of a core", cpu],
    ["writes once settled", writes, atMost(0)],
  ]);
}
