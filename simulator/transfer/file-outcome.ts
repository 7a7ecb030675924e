import { parseRateBps } from "../../common/base/units.ts";
import { round } from "../../common/base/wording.ts";
import { angelBpsFor, boundOf, floorOf, transferMs, type Term, type Workload } from "../../operator/deadline/bound.ts";
import { fileCostsOf, type FileCosts } from "../../operator/deadline/costs.ts";
import type { Goal } from "../../operator/deadline/goal.ts";
import { openMsBetween } from "../../operator/deadline/open-time.ts";
import type { Verdict } from "../../operator/deadline/outlook.ts";
import type { FileScenario } from "../scenario/file-schema.ts";
import type { HostOptions, TransferHost } from "./host.ts";
import type { TransferWorld } from "./world.ts";

/** The state at the end of one second. Bytes are totals since the start. */
export interface FilePoint {
  /** The percentage of all edges' bytes that running edges hold. */
  readonly progress: number;
  readonly angels: number;
  readonly sentBytes: Readonly<Record<"source" | "angels" | "edges", number>>;
}

export interface FileEvent {
  readonly second: number;
  readonly kind: Verdict | "Scaled" | "Fault";
  readonly message: string;
}

/** What `halocast simulate --json` prints for a FileScenario. Times are in seconds from the start. */
export interface FileOutcome {
  readonly name: string;
  readonly seed: number;
  readonly bytes: number;
  readonly edges: number;
  readonly completeEdges: number;
  /** When the last edge had the files, if all do, and the mean over those that do. */
  readonly finishSeconds: number | undefined;
  readonly meanSeconds: number | undefined;
  readonly deadlineSeconds: number | undefined;
  /** Whether every edge got the files, and by the deadline if there is one. */
  readonly isInTime: boolean;
  /** The theorem for the declared rates, with no angel, fault or NAT, and the angels' bytes that it gives the deadline. */
  readonly bound: { readonly seconds: number; readonly term: Term; readonly angelBytes: number };
  readonly mostAngels: number;
  readonly sentBytes: FilePoint["sentBytes"];
  readonly angelReceivedBytes: number;
  readonly costs: FileCosts;
  readonly events: readonly FileEvent[];
  readonly timeline: readonly FilePoint[];
}

interface Recorded extends Pick<FileOutcome, "events" | "timeline"> {
  readonly edges: readonly HostOptions[];
}

export function fileOutcomeOf(
  scenario: FileScenario,
  { hours, deadlineMs }: Goal,
  world: TransferWorld,
  { edges, events, timeline }: Recorded,
): FileOutcome {
  const startMs = Date.parse(scenario.start);
  const finishes = world.edges.flatMap(({ finishedAtMs }) => finishedAtMs ?? []);
  const finishMs = finishes.length === edges.length ? Math.max(...finishes) : undefined;
  const workload = workloadOf(scenario, world, edges);
  const { ms, term } = boundOf(workload);
  const allowedMs = Math.max(floorOf(workload).ms, openMsBetween(hours, startMs, deadlineMs ?? startMs));
  const angelBytes = deadlineMs === undefined ? 0 : (angelBpsFor(workload, allowedMs) * allowedMs) / 8000;

  const cloud = new Set([world.source, ...world.angels].map(({ id }) => id));
  const fromCloud = ({ receivedFrom }: TransferHost): number =>
    sum([...receivedFrom], ([sender, bytes]) => (cloud.has(sender) ? bytes : 0));
  const usage = {
    podMs: 1000 * sum(timeline, ({ angels }) => 1 + angels),
    egressBytes: sum(world.edges, fromCloud),
    neededBytes: workload.lackingBytes,
  };
  return {
    name: scenario.name,
    seed: scenario.seed,
    bytes: world.version.bytes,
    edges: edges.length,
    completeEdges: finishes.length,
    finishSeconds: finishMs === undefined ? undefined : finishMs / 1000,
    meanSeconds: finishes.length > 0 ? round(sum(finishes, (atMs) => atMs) / finishes.length / 1000, 3) : undefined,
    deadlineSeconds: deadlineMs === undefined ? undefined : (deadlineMs - startMs) / 1000,
    isInTime: finishMs !== undefined && startMs + finishMs <= (deadlineMs ?? Infinity),
    bound: { seconds: round(ms / 1000, 3), term, angelBytes: Math.round(angelBytes) },
    mostAngels: timeline.reduce((most, { angels }) => Math.max(most, angels), 0),
    sentBytes: timeline.at(-1)?.sentBytes ?? { source: 0, angels: 0, edges: 0 },
    angelReceivedBytes: sum(world.angels, ({ receivedBytes }) => receivedBytes),
    costs: fileCostsOf(usage, scenario.distribution.cost),
    events,
    timeline,
  };
}

function workloadOf(scenario: FileScenario, { version }: TransferWorld, edges: readonly HostOptions[]): Workload {
  const lacking = scenario.edges.flatMap(({ count, holds }) =>
    new Array<number>(count).fill(version.bytes * (1 - holds / 100)),
  );
  const sourceBps = parseRateBps(scenario.distribution.source.upload);
  return {
    edges: lacking.filter((bytes) => bytes > 0).length,
    lackingBytes: sum(lacking, (bytes) => bytes),
    unsentBytes: Math.min(...lacking),
    slowestMs: Math.max(...edges.map(({ downloadBps = Infinity }, at) => transferMs(lacking[at] ?? 0, downloadBps))),
    sourceBps,
    swarmBps: sourceBps + sum(edges, ({ uploadBps }) => uploadBps),
  };
}

function sum<Item>(items: readonly Item[], valueOf: (item: Item) => number): number {
  return items.reduce((total, item) => total + valueOf(item), 0);
}
