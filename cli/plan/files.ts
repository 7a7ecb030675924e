// The plan of a FileDistribution.
import { formatBytes, formatDuration, formatRate, parseBytes, parseRateBps } from "../../common/base/units.ts";
import { counted, money, round, timestamp } from "../../common/base/wording.ts";
import { MAX_TOTAL_BYTES } from "../../common/model/file-limits.ts";
import { AUTO } from "../../common/model/upload.ts";
import type { Distribution } from "../../operator/api/distribution.ts";
import { poolSpecSchema, type Pool } from "../../operator/api/pool.ts";
import { TERMS, type Term } from "../../operator/deadline/bound.ts";
import { fileCostsOf, type FileCosts } from "../../operator/deadline/costs.ts";
import { forecastFiles, type FileInputs } from "../../operator/deadline/forecast.ts";
import { goalOf } from "../../operator/deadline/goal.ts";
import { ANGEL_START_MS } from "../../operator/deadline/need.ts";
import type { Binding } from "../../operator/deadline/outlook.ts";
import { sections } from "../views/sections.ts";

/** What `--json` prints. */
export interface FilePlan {
  readonly kind: Distribution["kind"];
  readonly name: string;
  readonly bytes: number;
  readonly edges: number;
  readonly sites: FileInputs["sites"];
  /** What live streams leave of each edge's upload. */
  readonly edgeUploadBps: number;
  readonly start: string;
  readonly finish: string | undefined;
  /** The time that the transfer runs, which leaves out the time outside its hours. */
  readonly seconds: number;
  /** The time that no scheme could beat without angels, and which of its three terms binds. */
  readonly bound: { readonly seconds: number; readonly term: Term };
  readonly deadline: string | undefined;
  readonly meetsDeadline: boolean | undefined;
  /** What keeps a deadline from being met. */
  readonly binds: Binding | undefined;
  readonly angels: number;
  readonly angelBytes: number;
  readonly egressBytes: number;
  /** For the whole transfer. */
  readonly costs: FileCosts;
  readonly assumptions: readonly string[];
  readonly warnings: readonly string[];
}

export interface FileSetting extends Pick<FileInputs, "bytes" | "edges" | "sites" | "startMs"> {
  readonly pool: Pool | undefined;
  /** The upload of each edge that the pool's channels use, on average. */
  readonly liveBps: number;
}

/** `isShort` says that the deadline cannot be met, or that the files do not fit. */
export function filePlanFor(
  { kind, metadata, spec }: Distribution,
  setting: FileSetting,
): { planned: FilePlan; isShort: boolean } {
  const { pool, liveBps, bytes, edges, sites, startMs } = setting;
  const poolSpec = pool?.spec ?? poolSpecSchema.parse({});
  const whole = goalOf(spec, poolSpec);
  const goal = { ...whole, edgeUploadBps: Math.max(0, whole.edgeUploadBps - liveBps) };
  const { outlook, angels, ms, unaided, angelBytes, usage } = forecastFiles(goal, {
    ...setting,
    sourceBps: parseRateBps(spec.source.upload),
    downloadBps: spec.edge.download === undefined ? undefined : parseRateBps(spec.edge.download),
  });
  const meetsDeadline = spec.deadline === undefined ? undefined : outlook.verdict === "OnSchedule";
  const over = (limit: string | undefined, field: string): string[] =>
    limit !== undefined && bytes > parseBytes(limit)
      ? [`The files are larger than ${field}, which is ${limit}. Raise it.`]
      : [];
  const warnings = [
    ...(meetsDeadline === false ? [outlook.message] : []),
    ...(bytes > MAX_TOTAL_BYTES ? [`A distribution holds at most ${MAX_TOTAL_BYTES / 2 ** 30}Gi. Split it.`] : []),
    ...over(poolSpec.storage?.size, "the pool's spec.storage.size"),
    ...over(spec.source.spoolSize, "spec.source.spoolSize"),
  ];
  const assumptions = [
    `Every edge is there from the start, and has none of the files. An angel takes ${formatDuration(ANGEL_START_MS)} to start.`,
    `The origin is as fast as the source${spec.edge.download ? "" : ", and no edge's download is a limit"}.`,
    !pool && `The pool ${spec.pool} is not in this file, so its edges have the default upload.`,
    poolSpec.upload === AUTO && "The pool's upload is auto, and is taken at the rate with which it begins.",
    liveBps > 0 && `The pool's channels are on air throughout, and take ${formatRate(liveBps)} of each edge's upload.`,
  ].filter((line) => typeof line === "string");
  const { expectedFinishMs } = outlook;
  const planned = {
    kind,
    name: metadata.name,
    bytes,
    edges,
    sites,
    edgeUploadBps: Math.round(goal.edgeUploadBps),
    start: timestamp(startMs),
    finish: expectedFinishMs === undefined ? undefined : timestamp(Math.ceil(expectedFinishMs / 1000) * 1000),
    seconds: round(ms / 1000, 1),
    bound: { seconds: round(unaided.ms / 1000, 1), term: unaided.term },
    deadline: spec.deadline,
    meetsDeadline,
    binds: outlook.binds,
    angels,
    angelBytes: Math.round(angelBytes),
    egressBytes: Math.round(usage.egressBytes),
    costs: fileCostsOf(usage, spec.cost),
    assumptions,
    warnings,
  };
  return { planned, isShort: warnings.length > 0 };
}

/** Lays a plan out for the terminal. */
export function filePlanText(planned: FilePlan, { spec }: Distribution): string {
  const { name, bytes, edges, edgeUploadBps, seconds, bound, angels, costs } = planned;
  const within = spec.hours ? ` within the hours of ${spec.hours.from} to ${spec.hours.to}` : "";
  const sent = `which send${angels === 1 ? "s" : ""} ${formatBytes(planned.angelBytes)}`;
  return sections(
    `${name}: a plan for ${formatBytes(bytes)} to ${counted(edges, "edge")}, each with ${edgeUploadBps && formatRate(edgeUploadBps)} of upload`,
    {
      Attention: planned.warnings,
      Time: [
        `${formatDuration(1000 * seconds)}${within}, from ${planned.start}${planned.finish ? ` until ${planned.finish}` : ""}`,
        `without angels it takes at least ${formatDuration(1000 * bound.seconds)}, for ${TERMS[bound.term]}`,
      ],
      Deadline: planned.deadline ? [`${planned.deadline} ${planned.meetsDeadline ? "is met" : "is not met"}`] : [],
      Pods: [`${counted(angels, "angel")}${angels > 0 ? `, ${sent}` : ""}, beside the source`],
      Cloud: [`${formatBytes(planned.egressBytes)} of the ${formatBytes(bytes * edges)} that edges need`],
      Cost: [
        `${money(costs.total)} in all: pods ${money(costs.pods)}, egress ${money(costs.egress)}`,
        `then ${money(spec.cost.podPerHour)} an hour for the source, which stays for late edges`,
        `${money(costs.withoutPeers)} if every edge downloaded from the cloud`,
      ],
      Assumes: planned.assumptions,
    },
  );
}
