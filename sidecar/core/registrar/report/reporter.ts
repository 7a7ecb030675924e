import type { Report } from "../../../../proto/generated/halocast/v1/report.ts";
import { readProblem } from "./bucket-report.ts";
import { areMissesInDoubt } from "./usage-validator.ts";
import type { Health } from "../health/health.ts";
import type { MemberTable } from "../state/member-table.ts";

type MembersReport = Pick<
  Report,
  "edges" | "pods" | "overstatedEdges" | "demotedEdges" | "missesInDoubt" | "bucketProblem"
>;

/** What the operator is told of the members. Those that are leaving do not count. */
export function reportOn(members: MemberTable, { profiler, demotion }: Health, nowMs: number): MembersReport {
  const staying = [...members].filter(({ standing }) => standing === "member");
  const edges = staying.filter(({ role }) => role === "edge");
  return {
    edges: edges.length,
    pods: staying
      .filter(({ role }) => role !== "edge")
      .map(({ contact, role, heartbeat }) => ({ id: contact.id, role, children: heartbeat?.children ?? 0 })),
    overstatedEdges: staying.filter((member) => profiler.isOverstated(member)).length,
    demotedEdges: demotion.demotedEdges,
    missesInDoubt: areMissesInDoubt(edges, nowMs),
    bucketProblem: members.store?.heartbeat?.bucketProblem || readProblem(edges),
  };
}
