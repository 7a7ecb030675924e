import { counted } from "../../common/base/wording.ts";
import type { PoolReport } from "../../proto/generated/halocast/v1/pool.ts";
import type { PoolMember } from "../specs/pool/inputs.ts";
import type { UndatedCondition } from "./conditions.ts";

const MOST_NAMED = 3;

/** The condition SlatesReady: whether every edge could play each slate. A pool with no slate lacks it. */
export function slatesReady(members: readonly PoolMember[], report: PoolReport | undefined): UndatedCondition[] {
  const type = "SlatesReady";
  if (!members.some(({ channel }) => channel?.spec.playout.slate)) return [];
  if (!report) return [{ type, status: "Unknown", reason: "NoReport", message: "The registrar does not report." }];
  if (report.edges === 0) return [{ type, status: "Unknown", reason: "NoEdges", message: "No edge has joined." }];
  const faults = report.slateFaults?.items ?? [];
  if (faults.length === 0)
    return [
      { type, status: "True", reason: "SlatesReady", message: "Every edge that has joined can play each slate." },
    ];
  const sentences = faults
    .slice(0, MOST_NAMED)
    .map(
      ({ channel, edges, problem }) =>
        `The slate of ${channel} would not play on ${counted(edges, "edge")}: ${problem}`,
    );
  if (faults.length > MOST_NAMED)
    sentences.push(`The same goes for ${counted(faults.length - MOST_NAMED, "more slate")}.`);
  return [{ type, status: "False", reason: "SlateUnplayable", message: sentences.join(" ") }];
}
