import { counted, money, named } from "../../common/base/wording.ts";
import type { PoolStatus } from "../../operator/api/pool-status.ts";
import { rosterLines } from "./roster-lines.ts";
import { sections } from "./sections.ts";
import { attention, eventLines, unseenLine, verdict, type ChannelSummary } from "./status-page.ts";

const NAMES_IN_A_LINE = 6;

/** What `halocast status` shows of a pool. Its status is absent until the operator has seen it. */
export interface PoolSummary extends Pick<ChannelSummary, "namespace" | "name" | "generation" | "events"> {
  readonly status: PoolStatus | undefined;
}

/** Lays out one pool for `halocast status`. */
export function poolPage(pool: PoolSummary, nowMs: number): string {
  const { namespace, name, status, events } = pool;
  if (!status) return unseenLine(pool);
  return sections(`${namespace}/${name} (pool)  ${verdict(status, nowMs)}`, {
    Attention: attention(pool, status, nowMs),
    Edges: [edgesLine(status), ...(status.outsideAdvice ? [status.outsideAdvice] : []), ...rosterLines(status.roster)],
    Channels: channelLines(status),
    Files: status.distributionNames ? [status.distributionNames.join("  ")] : [],
    Revoked: status.inheritedRevocations ? [inheritedLine(status.inheritedRevocations)] : [],
    Cost: status.costPerHour
      ? [`${money(status.costPerHour)} an hour for its own pods. Channels and files have theirs`]
      : [],
    Events: eventLines(events, nowMs),
  });
}

function edgesLine({ edges, outsideEdges, watchingEdges, stalledEdges }: PoolStatus): string {
  if (watchingEdges === undefined) return `${counted(edges, "edge")} running in the cluster`;
  return `${edges} joined, ${outsideEdges} of them outside; ${watchingEdges} watching, ${stalledEdges} without a picture`;
}

function inheritedLine(ids: readonly string[]): string {
  return `Inherited from a deleted pool of this name: ${named(ids)}`;
}

function channelLines({ channelNames }: PoolStatus): string[] {
  if (channelNames.length === 0) return ["None. Name the pool in a channel's spec.edge.pool."];
  return Array.from({ length: Math.ceil(channelNames.length / NAMES_IN_A_LINE) }, (_, line) =>
    channelNames.slice(line * NAMES_IN_A_LINE, (line + 1) * NAMES_IN_A_LINE).join("  "),
  );
}
