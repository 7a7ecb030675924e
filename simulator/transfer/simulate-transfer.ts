import type { TransferReport } from "../../proto/generated/halocast/v1/transfer.ts";
import type { HostOptions, TransferHost } from "./host.ts";
import { TransferWorld, type WorldOptions } from "./world.ts";

export interface TransferOptions extends WorldOptions {
  readonly edges: readonly HostOptions[];
  /** The upload of each angel that is there from the start. */
  readonly angels?: readonly number[] | undefined;
  /** When to give up: after an hour, unless given. */
  readonly limitMs?: number | undefined;
  /** Called after each second, to add faults or to steer. */
  readonly onSecond?: ((world: TransferWorld) => void) | undefined;
}

export interface TransferOutcome {
  /** When the last running edge had everything, from the start of all processes. It is Infinity past the limit. */
  readonly finishMs: number;
  readonly edgeFinishMs: number[];
  readonly sourceSentBytes: number;
  readonly angelSentBytes: number;
  readonly angelReceivedBytes: number;
  readonly report: TransferReport;
  readonly world: TransferWorld;
}

/** Runs one transfer to its end. */
export function simulateTransfer(options: TransferOptions): TransferOutcome {
  const world = new TransferWorld(options);
  for (const edge of options.edges) world.addEdge(edge);
  for (const uploadBps of options.angels ?? []) world.addAngel(uploadBps);
  world.clock.every(1000, () => {
    if (!world.isFinished) options.onSecond?.(world);
    return true;
  });
  world.runUntil(() => world.isFinished, options.limitMs ?? 3_600_000);
  const finishOf = ({ finishedAtMs }: TransferHost): number => finishedAtMs ?? Infinity;
  const figures = {
    finishMs: Math.max(0, ...world.edges.filter(({ driver }) => driver).map(finishOf)),
    edgeFinishMs: world.edges.map(finishOf),
    sourceSentBytes: world.source.sentBytes,
    angelSentBytes: world.angels.reduce((sum, { sentBytes }) => sum + sentBytes, 0),
    angelReceivedBytes: world.angels.reduce((sum, { receivedBytes }) => sum + receivedBytes, 0),
  };
  // The last heartbeats and the release are still on their way.
  if (world.isFinished) world.clock.run(1000);
  return { ...figures, report: world.report(), world };
}
