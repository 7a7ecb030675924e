import type { CoreV1Event } from "@kubernetes/client-node";
import type { ChannelSpec } from "../operator/api/schema.ts";
import { statusSchema } from "../operator/api/status.ts";
import type { StoredChannel } from "../operator/runtimes/kubernetes/cache/caches.ts";
import { ClusterClient, type ClusterFlags } from "./cluster-client.ts";
import { type ChannelSummary, statusPage } from "./views/status-page.ts";

const MAX_EVENTS = 5;

export type StatusOptions = ClusterFlags & { readonly json?: boolean };

/** Runs `halocast status`. */
export async function status(name: string | undefined, options: StatusOptions): Promise<void> {
  const client = new ClusterClient(name, options);
  const stored = await client.storedChannels("Add -A to look in every namespace.");
  const events = await client.events();
  const channels = stored.map((channel) => summaryOf(channel, events));
  const nowMs = Date.now();
  // Exit when the reader of the output has gone, as in `halocast status | head`.
  process.stdout.on("error", () => process.exit(0));
  if (options.json) for (const channel of channels) console.log(JSON.stringify(channel));
  else if (channels.length > 0) console.log(channels.map((channel) => statusPage(channel, nowMs)).join("\n\n"));
  else
    console.error(`No StreamChannels were found.${options.allNamespaces ? "" : " Add -A to look in every namespace."}`);
}

function summaryOf({ metadata = {}, spec, status }: StoredChannel, events: readonly CoreV1Event[]): ChannelSummary {
  const { namespace = "", name = "", generation = 0, uid } = metadata;
  const { qos, overlay } = spec as ChannelSpec;
  const own = events
    .filter(({ involvedObject }) => involvedObject.uid === uid)
    .sort((a, b) => Number(a.metadata.resourceVersion) - Number(b.metadata.resourceVersion))
    .slice(-MAX_EVENTS)
    .map(({ metadata, type = "", reason = "", message = "" }) => ({
      time: String(metadata.creationTimestamp),
      type,
      reason,
      message,
    }));
  const checkedStatus = statusSchema.safeParse(status).data;
  return { namespace, name, generation, qos, topology: overlay.topology, status: checkedStatus, events: own };
}
