import type { Report } from "../../../../proto/generated/halocast/v1/report.ts";
import { readProblem } from "./bucket-report.ts";
import { areMissesInDoubt } from "../membership/usage-validator.ts";
import type { Judiciary } from "../health/health.ts";
import type { Roster } from "../membership/member-table.ts";

type MembersReport = Pick<
  Report,
  "edges" | "pods" | "overstatedEdges" | "expelledEdges" | "missesInDoubt" | "bucketProblem"
>;

/** What the operator is told of the members. Those that are leaving do not count. */
export function reportOn(roster: Roster, { profiler, sanctions }: Judiciary, nowMs: number): MembersReport {
  const members = [...roster].filter(({ standing }) => standing === "member");
  const edges = members.filter(({ role }) => role === "edge");
  return {
    edges: edges.length,
    pods: members
      .filter(({ role }) => role !== "edge")
      .map(({ contact, role, heartbeat }) => ({ id: contact.id, role, children: heartbeat?.children ?? 0 })),
    overstatedEdges: members.filter((entry) => profiler.isOverstated(entry)).length,
    expelledEdges: sanctions.expelledEdges,
    missesInDoubt: areMissesInDoubt(edges, nowMs),
    bucketProblem: roster.store?.heartbeat?.bucketProblem || readProblem(edges),
  };
}
