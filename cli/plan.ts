import { counted } from "../common/base/wording.ts";
import { parseManifest } from "../operator/api/manifest.ts";
import { siteCount, type Sites } from "../operator/api/schedule.ts";
import type { Channel, ChannelSpec } from "../operator/api/schema.ts";
import { formatProblem } from "../operator/api/yaml-file.ts";
import type { Audience, Viewing } from "../operator/forecast/audience.ts";
import { isPast } from "../operator/forecast/schedule.ts";
import { parsed, readContents } from "./input-file.ts";
import { planFor } from "./plan/figures.ts";
import { planText } from "./plan/text.ts";

export interface PlanOptions {
  readonly file: string;
  readonly edges?: number;
  readonly sites?: Sites;
  readonly watching?: number;
  readonly renditions?: Viewing["renditions"];
  readonly lend?: boolean;
  readonly delay?: number;
  readonly json?: boolean;
}

/** Runs `halocast plan`. Returns 1 for a bad file, and 2 if edges would be refused or miss the continuity target. */
export async function plan(options: PlanOptions): Promise<number> {
  const { file, delay, json } = options;
  const nowMs = Date.now();
  const { documents, problems } = parsed(await readContents(file), parseManifest);
  for (const { value, problemAt } of documents) {
    if (audienceOf(value.spec, options, nowMs).edges > 0) continue;
    const events = value.spec.scaling.schedule?.length ? ", and every event in spec.scaling.schedule is past" : "";
    problems.push(problemAt(["spec", "edge", "replicas"], `gives no edges to plan for${events}. Add --edges.`));
  }
  for (const problem of problems) console.error(formatProblem(file, problem));
  if (problems.length > 0) return 1;

  let code = 0;
  for (const { value: channel } of documents) {
    const audience = { ...audienceOf(channel.spec, options, nowMs), ...viewingOf(channel, options) };
    const sites = siteCount(audience.sites);
    if (sites > audience.edges) {
      const counts = `${counted(sites, "site")} for ${counted(audience.edges, "edge")}`;
      throw new Error(`--sites gives ${counts}, and each site needs an edge. Raise --edges, or name fewer sites.`);
    }
    const { planned, inputs, isShort } = planFor(channel, audience, delay, nowMs);
    console.log(json ? JSON.stringify(planned) : planText(planned, inputs));
    if (isShort) code = 2;
  }
  return code;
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

function viewingOf({ metadata, spec }: Channel, { watching, renditions, lend }: PlanOptions): Viewing {
  if (spec.edge.delivery === "OnDemand")
    return { watchedShare: watching, renditions, mayLend: lend ?? spec.resolvedPool?.pool.spec.lendUpload };
  if (watching === undefined && !renditions && !lend) return {};
  throw new Error(
    `Every edge of ${metadata.name} takes the whole stream, so --watching, --renditions and --lend do not apply. Set spec.edge.delivery to OnDemand.`,
  );
}
