import type { PodRole } from "../../common/model/role.ts";
import { checkGrpcInternals } from "../../common/grpc/grpc-internals.ts";
import { endWithParent, nextSignal, type Listening, type PodMessage } from "../../common/process/lifecycle.ts";
import { newLog } from "../../common/process/log.ts";
import { followSourceClock } from "../../common/identity/trusted-clock.ts";
import { watchClock } from "./clock-watch.ts";
import { openPod, type Pod, type PodOptions, type Running } from "./pod.ts";

/** Makes this process a pod, until it is told to stop. A signal starts a drain; a second one cuts it short. */
export async function runPod(role: PodRole, options: PodOptions, start: (pod: Pod) => Running): Promise<void> {
  endWithParent();
  followSourceClock();
  await checkGrpcInternals();
  const log = newLog({ ...(options.pool ? { pool: options.pool } : { channel: options.channel }), pod: options.id });
  let running: Running | undefined = undefined;
  const pod = await openPod(role, options, log, () => running?.ready ?? false);
  watchClock(pod);
  running = start(pod);
  process.send?.({ ports: pod.ports } satisfies Listening);
  log.info({ ports: pod.ports }, `started as ${role}`);

  const failure = await Promise.race([nextSignal().then(() => undefined), pod.failed]);
  if (failure !== undefined) {
    await pod.machine.close();
    throw new Error(failure);
  }
  log.info("draining");
  if (process.connected) process.send?.({ isDraining: true } satisfies PodMessage);
  await Promise.race([running.drain(), nextSignal()]);
  running.close();
  pod.close();
  await pod.machine.close();
}
