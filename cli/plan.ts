import { counted, named } from "../common/base/wording.ts";
import { distributionsIn, parseResources, pooledChannelsIn } from "../operator/api/manifest.ts";
import { siteCount } from "../operator/api/schedule.ts";
import type { Channel, ChannelSpec } from "../operator/api/schema.ts";
import { formatProblem } from "../operator/api/yaml-file.ts";
import type { Audience, Viewing } from "../operator/forecast/audience.ts";
import { isPast } from "../operator/forecast/schedule.ts";
import { parsed, readContents } from "./input-file.ts";
import { planFor } from "./plan/figures.ts";
import { fileSettingsOf, type FileOptions } from "./plan/file-settings.ts";
import { filePlanFor, filePlanText } from "./plan/files.ts";
import { liveUploadBps, poolTexts, withUploadShare } from "./plan/pools.ts";
import { planText } from "./plan/text.ts";

export interface PlanOptions extends FileOptions {
  readonly watching?: number;
  readonly renditions?: Viewing["renditions"];
  readonly lend?: boolean;
  readonly delay?: number;
  readonly json?: boolean;
}

/** Runs `halocast plan`. Returns 1 for a bad file, and 2 if a channel or a distribution would miss its target. */
export async function plan(options: PlanOptions): Promise<number> {
  const { file, delay, json } = options;
  const nowMs = Date.now();
  const { documents: resources, problems } = parsed(await readContents(file), parseResources);
  const documents = pooledChannelsIn(resources);
  if (resources[0] && documents.length + distributionsIn(resources).length === 0)
    problems.push(
      resources[0].problemAt(
        ["kind"],
        "is not StreamChannel or FileDistribution, and no other document's is. Add one.",
      ),
    );
  const files = await fileSettingsOf(resources, options, nowMs);
  problems.push(...files.problems);
  for (const { value, problemAt } of documents) {
    if (audienceOf(value.spec, options, nowMs).edges > 0) continue;
    const events = value.spec.scaling.schedule?.length ? ", and every event in spec.scaling.schedule is past" : "";
    const field = value.spec.edge.pool === undefined ? "replicas" : "pool";
    problems.push(problemAt(["spec", "edge", field], `gives no edges to plan for${events}. Add --edges.`));
  }
  for (const problem of problems) console.error(formatProblem(file, problem));
  if (problems.length > 0) return 1;

  let code = 0;
  const channels = documents.map(({ value }) => value);
  checkViewing(channels, options);
  const all = channels.map((channel) => ({ channel, viewing: viewingOf(channel, options) }));
  const plans = all.map((watched) => {
    const channel = withUploadShare(watched, all);
    const audience = { ...audienceOf(channel.spec, options, nowMs), ...watched.viewing };
    checkSites(audience);
    const { planned, inputs, isShort } = planFor(channel, audience, delay, nowMs);
    console.log(json ? JSON.stringify(planned) : planText(planned, inputs));
    if (isShort) code = 2;
    return { ...watched, planned };
  });
  if (!json) for (const text of poolTexts(plans)) console.log(text);
  for (const { distribution, ...setting } of files.settings) {
    checkSites(setting);
    const { planned, isShort } = filePlanFor(distribution, { ...setting, liveBps: liveUploadBps(setting.pool, plans) });
    console.log(json ? JSON.stringify(planned) : filePlanText(planned, distribution));
    if (isShort) code = 2;
  }
  return code;
}

function checkSites({ edges, sites }: Audience): void {
  if (siteCount(sites) <= edges) return;
  const counts = `${counted(siteCount(sites), "site")} for ${counted(edges, "edge")}`;
  throw new Error(`--sites gives ${counts}, and each site needs an edge. Raise --edges, or name fewer sites.`);
}

/** The audience to plan for: `--edges`, `edge.replicas`, the largest event that is not past, or one edge a site. */
function audienceOf(
  { edge, scaling }: ChannelSpec,
  { edges = edge.replicas, sites }: PlanOptions,
  nowMs: number,
): Audience {
  if (edges) return { edges, sites };
  const [event] = (scaling.schedule ?? [])
    .filter((event) => !isPast(event, nowMs))
    .toSorted((a, b) => b.edges - a.edges);
  if (event) return { edges: event.edges, sites: sites ?? event.sites };
  return { edges: siteCount(sites), sites };
}

function viewingOf({ spec }: Channel, { watching, renditions, lend }: PlanOptions): Viewing {
  if (spec.edge.delivery !== "OnDemand") return {};
  return { watchedShare: watching, renditions, mayLend: lend ?? spec.resolvedPool?.pool.spec.lendUpload };
}

/** Refuses the options on viewing if no channel of the file is delivered on demand. */
function checkViewing(channels: readonly Channel[], { watching, renditions, lend }: PlanOptions): void {
  if (watching === undefined && !renditions && !lend) return;
  if (channels.some(({ spec }) => spec.edge.delivery === "OnDemand")) return;
  if (channels.length === 0) throw new Error("--watching, --renditions and --lend are for a channel. Remove them.");
  throw new Error(
    `Every edge of ${named(channels.map(({ metadata }) => metadata.name))} takes the whole stream, so --watching, --renditions and --lend do not apply. Set spec.edge.delivery to OnDemand.`,
  );
}
