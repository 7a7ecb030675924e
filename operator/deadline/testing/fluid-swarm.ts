// A swarm in the thesis's fluid model, which answers `steer` with reports. It takes microseconds a step, so a test can
// run a whole night. simulator/transfer/deadline.test.ts has the real swarm.
import { isWithinHours } from "../../../common/model/hours.ts";
import { TransferReport } from "../../../proto/generated/halocast/v1/transfer.ts";
import { steer } from "../steer.ts";

/** Without angels these take 1,000 s: 12 edges, 5.6 Gbit each, and 67.2 Mbit/s of upload. */
const USUAL = { edges: 12, bytes: 700e6, sourceBps: 31.2e6, uploadBps: 3e6, efficiency: 1, startMs: 10e3 };

export const reportWith = (fields) => ({ ...TransferReport.decode(new Uint8Array()), ...fields });

/** Runs until the edges that are there have the files. `change` may edit the swarm and the goal before each step. */
export function runFluid({ deadline, angels, hours, change, stepMs = 1000, ...rest }) {
  const swarm = { ...USUAL, held: 0, absent: 0, downloadBps: 0, originBps: Infinity, statesSize: true, ...rest };
  const goal = {
    deadlineMs: deadline === undefined ? undefined : 1000 * deadline,
    angels: { min: 0, max: 8, uploadBps: 20e6, ...angels },
    edgeUploadBps: swarm.uploadBps,
    hours,
  };
  const run = { steps: [], changes: [], angelBytes: 0, pods: [], memory: undefined, seconds: Infinity };
  for (let nowMs = 0, angelBps = 0; run.seconds === Infinity && nowMs < 200_000e3; nowMs += stepMs) {
    change?.(nowMs / 1000, swarm, run, goal);
    const { edges, bytes, sourceBps, downloadBps } = swarm;
    const [wasOpen, isOpen] = [nowMs - stepMs, nowMs].map((atMs) => !hours || isWithinHours([hours], atMs));
    const sending = run.pods.filter((startsAtMs) => startsAtMs <= nowMs);
    const readBytes = Math.min(bytes, ((nowMs + 1) * swarm.originBps) / 8000);
    const ownBps = swarm.efficiency * (sourceBps + edges * swarm.uploadBps);
    const limits = [sourceBps, downloadBps || Infinity, swarm.downlinkBps ?? Infinity];
    const mostBps = edges * Math.min(...limits, (8000 * (readBytes - swarm.held)) / stepMs);
    const receivedBps =
      wasOpen && nowMs > 0 ? Math.min(mostBps, ownBps + sending.length * angelBps * (1 - 1 / edges)) : 0;
    const angelSentBps = Math.max(0, receivedBps - ownBps) / (1 - 1 / edges);
    swarm.held += (receivedBps * stepMs) / 8000 / edges;
    run.angelBytes += (angelSentBps * stepMs) / 8000;
    const isDone = swarm.held > bytes - 1;
    const receivingEdges = isOpen && !isDone ? edges : 0;
    const report = reportWith({
      ...{ ageMs: nowMs, totalBytes: readBytes, isManifestWhole: readBytes === bytes, sourceHeldBytes: readBytes },
      ...{ edges: edges + swarm.absent, joinedEdges: edges, completeEdges: isDone ? edges : 0, receivingEdges },
      ...{ heldBytes: edges * swarm.held, lackingBytes: receivingEdges * (readBytes - swarm.held), receivedBps },
      ...{ sourceUploadBps: sourceBps, edgeUploadBps: isOpen ? edges * swarm.uploadBps : 0 },
      ...{ angels: sending.map(String), angelUploadBps: sending.length * angelBps, angelSentBps },
      edgeAllowedBps: isOpen ? edges * swarm.uploadBps * (swarm.overstatement ?? 1) : 0,
      leastDownloadBps: downloadBps,
      slowest: receivingEdges
        ? [{ name: "leeds", heldBytes: swarm.held, receivedBps: receivedBps / edges, downloadBps }]
        : [],
    });
    const seen = { report, expectedBytes: swarm.statesSize ? bytes : undefined, nowMs, angels: run.pods.length };
    const step = steer(goal, seen, run.memory);
    if (step.reason) run.changes.push([nowMs / 1000, step.angels]);
    run.pods = Array.from({ length: step.angels }, (_, index) => run.pods[index] ?? nowMs + swarm.startMs);
    [angelBps, run.memory] = [step.angelBps, step.memory];
    run.steps.push(step);
    if (isDone) run.seconds = nowMs / 1000;
  }
  return { ...run, counts: run.changes.map(([, count]) => count), first: run.steps[0].outlook };
}
