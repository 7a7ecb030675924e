import type { CoreV1Event } from "@kubernetes/client-node";
import { KIND, type ChannelSpec, CHANNELS } from "../../operator/api/schema.ts";
import { statusSchema, type ChannelStatus } from "../../operator/api/status.ts";
import { ApiError } from "../../operator/kube/client/api-error.ts";
import { Api } from "../../operator/kube/client/api.ts";
import { Connection } from "../../operator/kube/client/connection.ts";
import { userContext } from "../../operator/kube/kubeconfig/kubeconfig.ts";
import type { StoredChannel } from "../../operator/runtimes/kubernetes/cache/caches.ts";

const MAX_EVENTS = 5;

export interface Query {
  readonly name?: string | undefined;
  readonly namespace?: string;
  readonly allNamespaces?: boolean;
  readonly context?: string;
  readonly kubeconfig?: string;
}

/** What `halocast status` shows of a channel. The source's URL is left out, since it may hold a password. */
export interface ChannelSummary {
  readonly namespace: string;
  readonly name: string;
  readonly generation: number;
  readonly qos: ChannelSpec["qos"];
  readonly topology: string;
  /** Absent until the operator has seen the channel. */
  readonly status: ChannelStatus | undefined;
  /** The latest few Events, oldest first. */
  readonly events: { time: string; type: string; reason: string; message: string }[];
}

/** Reads the channels that a query names. Their Events are included if the user may list those too. */
export async function readChannels(query: Query): Promise<ChannelSummary[]> {
  const context = userContext(query);
  const api = new Api(new Connection(context));
  const namespace = query.allNamespaces ? undefined : query.namespace || context.namespace;
  const channels = await storedChannels(api, namespace, query.name, "Add -A to look in every namespace.");
  const events: CoreV1Event[] = [];
  await api
    .list<CoreV1Event>({ kind: "Event", namespace, fieldSelector: `involvedObject.kind=${KIND}` }, (one) =>
      events.push(one),
    )
    .catch(() => undefined);
  return channels.map((channel) => summaryOf(channel, events));
}

/** Reads the named channel, or all channels. `elsewhere` is the error's remedy for a namespace that has none. */
export async function storedChannels(
  api: Api,
  namespace: string | undefined,
  name: string | undefined,
  elsewhere: string,
): Promise<StoredChannel[]> {
  const one = name && namespace ? await api.get({ ...CHANNELS, namespace, name }) : undefined;
  if (one) return [one];
  const all: StoredChannel[] = [];
  try {
    await api.list({ ...CHANNELS, namespace }, (channel) => all.push(channel));
  } catch (error) {
    if (!(error instanceof ApiError && error.code === 404)) throw error;
    throw new Error("this cluster has no StreamChannel CRD. Install the chart, or choose another --context.", {
      cause: error,
    });
  }
  const chosen = all.filter(({ metadata }) => name === undefined || metadata?.name === name);
  if (name === undefined || chosen.length > 0) return chosen;
  const others = all.slice(0, 10).map(({ metadata }) => metadata?.name);
  const remedy = others.length > 0 ? `There are: ${others.join(", ")}.` : namespace ? elsewhere : "";
  throw new Error(`there is no ${KIND} ${JSON.stringify(name)} in ${namespace ?? "any namespace"}. ${remedy}`.trim());
}

function summaryOf({ metadata = {}, spec, status }: StoredChannel, events: readonly CoreV1Event[]): ChannelSummary {
  const { namespace = "", name = "", generation = 0, uid } = metadata;
  const { qos, overlay } = spec as ChannelSpec;
  const own = events
    .filter(({ involvedObject }) => involvedObject.uid === uid)
    .sort((a, b) => Number(a.metadata.resourceVersion) - Number(b.metadata.resourceVersion))
    .map(({ metadata, type = "", reason = "", message = "" }) => ({
      time: String(metadata.creationTimestamp),
      type,
      reason,
      message,
    }));
  const { topology } = overlay;
  return {
    namespace,
    name,
    generation,
    qos,
    topology,
    status: statusSchema.safeParse(status).data,
    events: own.slice(-MAX_EVENTS),
  };
}
