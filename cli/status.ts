import type { CoreV1Event } from "@kubernetes/client-node";
import { distributionStatusSchema } from "../operator/api/distribution-status.ts";
import type { DistributionSpec } from "../operator/api/distribution.ts";
import { poolStatusSchema } from "../operator/api/pool-status.ts";
import type { ChannelSpec } from "../operator/api/schema.ts";
import { statusSchema } from "../operator/api/status.ts";
import { ClusterClient, type ClusterFlags, type Found } from "./cluster-client.ts";
import { distributionPage } from "./views/distribution-page.ts";
import { poolPage } from "./views/pool-page.ts";
import { type ChannelSummary, statusPage } from "./views/status-page.ts";

const MAX_EVENTS = 5;

export type StatusOptions = ClusterFlags & { readonly json?: boolean };

/** Runs `halocast status`. */
export async function status(name: string | undefined, options: StatusOptions): Promise<void> {
  const client = new ClusterClient(name, options);
  const stored = await client.storedResources("Add -A to look in every namespace.");
  const kinds = new Set(stored.map(({ kind }) => kind));
  const events = (await Promise.all([...kinds].map((kind) => client.events(kind)))).flat();
  const nowMs = Date.now();
  const shown = stored
    .toSorted((a, b) => Number(b.kind === "EdgePool") - Number(a.kind === "EdgePool"))
    .map((resource) => describe(resource, events, nowMs));
  // Exit when the reader of the output has gone, as in `halocast status | head`.
  process.stdout.on("error", () => process.exit(0));
  if (options.json) for (const { summary } of shown) console.log(JSON.stringify(summary));
  else if (shown.length > 0) console.log(shown.map(({ page }) => page).join("\n\n"));
  else
    console.error(`No StreamChannels were found.${options.allNamespaces ? "" : " Add -A to look in every namespace."}`);
}

/** What is shown of one resource, as JSON and as text. */
function describe(
  { kind, metadata = {}, spec, status }: Found,
  events: readonly CoreV1Event[],
  nowMs: number,
): { summary: object; page: string } {
  const { namespace = "", name = "", generation = 0, uid } = metadata;
  const shared = { kind, namespace, name, generation, events: latestEvents(events, uid) };
  if (kind === "EdgePool") {
    const summary = { ...shared, status: poolStatusSchema.safeParse(status).data };
    return { summary, page: poolPage(summary, nowMs) };
  }
  if (kind === "FileDistribution") {
    const { pool, deadline } = spec as Partial<DistributionSpec>;
    const summary = { ...shared, pool, deadline, status: distributionStatusSchema.safeParse(status).data };
    return { summary, page: distributionPage(summary, nowMs) };
  }
  const { qos, overlay, edge } = spec as Partial<ChannelSpec> & Pick<ChannelSpec, "qos" | "overlay">;
  const checked = statusSchema.safeParse(status).data;
  const summary = { ...shared, pool: edge?.pool, qos, topology: overlay.topology, status: checked };
  return { summary, page: statusPage(summary, nowMs) };
}

function latestEvents(events: readonly CoreV1Event[], uid: string | undefined): ChannelSummary["events"] {
  return events
    .filter(({ involvedObject }) => involvedObject.uid === uid)
    .sort((a, b) => Number(a.metadata.resourceVersion) - Number(b.metadata.resourceVersion))
    .slice(-MAX_EVENTS)
    .map(({ metadata, type = "", reason = "", message = "" }) => ({
      time: String(metadata.creationTimestamp),
      type,
      reason,
      message,
    }));
}
