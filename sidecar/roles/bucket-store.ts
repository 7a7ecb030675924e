import { now, pause } from "../../common/process/alarm.ts";
import { SUCCESSOR_WAIT_MS } from "../../common/model/peer-timing.ts";
import { CredentialCache } from "../bucket/credentials/cache.ts";
import { credentialSource } from "../bucket/credentials/choice.ts";
import { S3 } from "../bucket/s3.ts";
import { BucketWriter } from "../bucket/writer.ts";
import { startMember, type MemberOptions } from "./member.ts";
import type { RunningPeer } from "./peer.ts";
import type { Pod, Running } from "./pod.ts";

const LOG_INTERVAL_MS = 30_000;
/** No block is deleted until this long after its deadline. A listing gives ages in whole seconds. */
const DEADLINE_MARGIN_MS = 2000;
/** How long a stopping store waits for its source to come back, before it takes the channel for deleted. */
const SOURCE_WAIT = { leastMs: 10_000, mostMs: 20_000, intervalMs: 500, dialMs: 2000 };
/** A source that was stopped together with its store has given up on a successor by then, counted from the stop. */
const SOURCE_GONE_MS = SUCCESSOR_WAIT_MS + 2000;
/** A store is gone this long after it is told to stop, which is just within the pod's grace period. */
const STOP_LIMIT_MS = 27_000;

export interface BucketOptions {
  readonly bucketUrl: string;
  readonly bucketRegion: string;
  readonly bucketPrefix: string;
  readonly bucketShards: number;
  readonly bucketRetention: number;
  readonly bucketSecretFolder?: string;
}

/** Starts a store that writes its blocks to a bucket, and answers edges with their locations there. */
export function startBucketStore(pod: Pod, options: MemberOptions & BucketOptions): Running {
  const neededForMs = (): number => peer.config.latencyMs + DEADLINE_MARGIN_MS;
  const bucketWriter = bucketWriterFor(pod, options, () => Math.max(options.bucketRetention, neededForMs()));
  let hasJoined = false;
  const { peer, drain, close }: RunningPeer = startMember(pod, options, {
    takeBucketStatus: () => bucketWriter.takeNews(),
    locate: (block) => bucketWriter.locate(block),
    observer: {
      onRegistrarMessage: ({ body }) => (hasJoined ||= body?.$case === "welcome"),
      onBlock: (block, _from, isNew) => isNew && bucketWriter.put(block, peer.deadlineOf(block, now())),
    },
  });
  const stopping = new AbortController();
  void bucketWriter.expire(stopping.signal);

  // Nothing tells a pod why it is stopped. But only a deleted channel's source goes with its store and stays away.
  // If that is mistaken, no edge is harmed, because a block is still never deleted while an edge may be sent to it.
  const deleteBlocksIfChannelIsGone = async (stoppedAtMs: number, signal: AbortSignal): Promise<void> => {
    const drainedAtMs = now();
    const { fromMs, untilMs, hadNoSuccessor } = sourceWatch(
      drainedAtMs - stoppedAtMs,
      neededForMs() + DEADLINE_MARGIN_MS,
    );
    if (!hasJoined || !(await pause(Math.max(0, stoppedAtMs + fromMs - now()), signal))) return;
    if ((await sourceAnswers(pod, options.registrar, stoppedAtMs + untilMs)) || signal.aborted) return;
    pod.log.info("the source has gone too; deleting the channel's blocks");
    // Without a successor only this store knew where its blocks are, and it has stopped telling edges.
    const unreachableMs = hadNoSuccessor ? now() - drainedAtMs - DEADLINE_MARGIN_MS : Infinity;
    await bucketWriter.deleteOlderThan(Math.min(neededForMs(), unreachableMs), signal);
  };
  return {
    get ready() {
      return peer.ready;
    },
    drain: async () => {
      const timeUp = pause(STOP_LIMIT_MS, stopping.signal);
      const stoppedAtMs = now();
      await drain();
      await Promise.race([deleteBlocksIfChannelIsGone(stoppedAtMs, stopping.signal), timeUp]);
    },
    close: () => {
      stopping.abort();
      close();
    },
  };
}

/**
 * When a store that has drained asks for its source, counted from its stop. A deleted channel's source waits for a
 * successor as its store does, so after such a wait an answer means nothing until the source has had time to end.
 */
export function sourceWatch(
  drainedAfterMs: number,
  expiryMs: number,
): { fromMs: number; untilMs: number; hadNoSuccessor: boolean } {
  const { leastMs, mostMs, intervalMs } = SOURCE_WAIT;
  const hadNoSuccessor = drainedAfterMs >= SUCCESSOR_WAIT_MS - intervalMs;
  const fromMs = hadNoSuccessor ? Math.max(drainedAfterMs, SOURCE_GONE_MS) : drainedAfterMs;
  const waitMs = Math.min(mostMs, Math.max(leastMs, expiryMs));
  const untilMs = Math.max(fromMs + intervalMs, Math.min(fromMs + waitMs, SOURCE_GONE_MS));
  return { fromMs, untilMs, hadNoSuccessor };
}

function bucketWriterFor(pod: Pod, options: MemberOptions & BucketOptions, retentionMs: () => number): BucketWriter {
  const { bucketUrl: url, bucketRegion: region, bucketSecretFolder: secretFolder } = options;
  let loggedAtMs = -Infinity;
  const onProblem = (text: string): void => {
    if (now() - loggedAtMs < LOG_INTERVAL_MS) return;
    loggedAtMs = now();
    pod.log.error(text);
  };
  const source = credentialSource(process.env, { secretFolder, region, podName: options.name });
  return new BucketWriter(new S3({ url, region, credentials: new CredentialCache(source, onProblem) }), {
    prefix: options.bucketPrefix,
    shards: options.bucketShards,
    retentionMs,
    onRequest: (operation, failure) =>
      pod.metrics.bucketRequests.labels(operation, failure ? "error" : "success").inc(),
    onProblem,
  });
}

/** Whether the channel's source completes a TLS handshake by that time. A mesh's proxy would accept a bare connection. */
async function sourceAnswers({ endpoint }: Pod, registrar: string, untilMs: number): Promise<boolean> {
  while (now() < untilMs) {
    const signal = AbortSignal.timeout(SOURCE_WAIT.dialMs);
    try {
      (await endpoint.dial(registrar, { role: "source" }, "grpc", signal)).destroy();
      return true;
    } catch {
      await pause(SOURCE_WAIT.intervalMs, undefined);
    }
  }
  return false;
}
