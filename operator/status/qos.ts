import type { Report } from "../../proto/generated/halocast/v1/report.ts";
import { slotsFor } from "../../common/model/slots.ts";
import type { ChannelSpec } from "../api/schema.ts";
import type { ChannelStatus } from "../api/status.ts";
import { formatRate, parseRateBps } from "../../common/base/units.ts";
import { stallingViewers } from "./audience.ts";
import type { UndatedCondition } from "./conditions.ts";
import { linkFault } from "./portal.ts";
import type { EdgeOutages } from "../state/edge-outages.ts";
import { readyPods, runningEdges, type Observed } from "../state/observed.ts";
import { watchingEdgesIn } from "../../common/model/demand.ts";
import { counted, named, percent } from "../../common/base/wording.ts";

const MISS_HOLD_MS = 15_000;
/** The age up to which a registrar may not have heard of any block, although the edges play on. */
const UNMEASURED_MS = 6000;
/** The age up to which a source's own start, or its takeover, is the likeliest cause of a gap. */
const YOUNG_SOURCE_MS = 15_000;

/** The reason for which QoSMet is false while nobody reports. */
export const SOURCE_DOWN = "SourceDown";

/** The measures of service, in percent. */
export interface Figures {
  readonly continuity: number | undefined;
  readonly availability: number | undefined;
}

const unmet = (reason: string, message: string): UndatedCondition => ({
  type: "QoSMet",
  status: "False",
  reason,
  message,
});
const unknown = (message: string): UndatedCondition => ({
  type: "QoSMet",
  status: "Unknown",
  reason: "NoBlocks",
  message,
});

/**
 * The condition QoSMet. It is false while any viewer has nothing through the channel's fault, and unknown while there
 * is nothing to deliver. Of several causes it gives the one that reaches the most viewers.
 */
export function qosMet(
  spec: ChannelSpec,
  observed: Observed,
  outages: EdgeOutages,
  figures: Figures,
  before: ChannelStatus | undefined,
): UndatedCondition {
  const { report, nowMs } = observed;
  if (!report) return withoutReport(observed, outages, before);
  const fault = sourceShortage(spec, report) ?? refusedEdges(report) ?? absentEdges(outages);
  const outage = fault ?? withoutInput(report) ?? stalledEdges(spec, report) ?? failingLink(spec, observed);
  const condition = outage ?? measured(spec, report, figures);
  const isUnmeasured = condition.reason === "NoBlocks" && !withoutInput(report) && report.ageMs < UNMEASURED_MS;
  const last =
    isUnmeasured && report.source ? before?.conditions.find(({ reason }) => reason === "OnTarget") : undefined;
  return last ?? withMissHeld(condition, before, nowMs);
}

/** QoSMet without a report. Outside edges are not pods, so only the last status shows that there were any. */
function withoutReport(observed: Observed, { down }: EdgeOutages, before: ChannelStatus | undefined): UndatedCondition {
  const hadEdges = (before?.edges ?? 0) > 0 || before?.conditions.some(({ reason }) => reason === SOURCE_DOWN);
  if (!hadEdges && runningEdges(observed) + down.length === 0) return unknown("No edge has joined the channel yet.");
  if (readyPods(observed, "source").length === 0)
    return unmet(SOURCE_DOWN, "The source is not running, so no viewer has a stream. The Ready condition says why.");
  if (observed.sources?.some(({ report }) => report))
    return unmet(
      SOURCE_DOWN,
      "No active source reports, so viewers must be assumed to have no stream. The Ready condition says why.",
    );
  const message =
    "The source does not report, so viewers must be assumed to have no stream. An edge's /streamz shows whether they do.";
  return unmet(SOURCE_DOWN, message);
}

/** Finds a source too weak for two copies: one for the store, and one for the trees, directly or through the store. */
function sourceShortage({ source, store }: ChannelSpec, { shape, bitrateBps }: Report): UndatedCondition | undefined {
  if (!shape) return undefined;
  const { stripes } = shape;
  const [sourceSlots = 0, storeSlots = 0] = [source, store].map(({ upload }) =>
    slotsFor(parseRateBps(upload), bitrateBps, stripes),
  );
  if (sourceSlots >= stripes && sourceSlots + storeSlots >= 2 * stripes) return undefined;
  const ladder = /\.m3u8/i.test(source.url) ? ", or take fewer renditions with spec.source.renditions" : "";
  return unmet(
    "SourceUploadTooLow",
    `The stream runs at ${formatRate(bitrateBps)}, which is more than the source can pass on, so viewers will see gaps. ` +
      `Raise spec.source.upload to ${formatRate(3 * bitrateBps)}${ladder}.`,
  );
}

function refusedEdges({ overflow }: Report): UndatedCondition | undefined {
  if (!overflow?.refusedEdges) return undefined;
  return unmet(
    "ChannelFull",
    `The source has refused ${counted(overflow.refusedEdges, "edge")}, whose viewers have no stream, because it holds at most ${overflow.maxPeers} peers. ` +
      "Split the edges between several channels with the same input.",
  );
}

function absentEdges({ cutOff, cutOffNames, blacklisted, down }: EdgeOutages): UndatedCondition | undefined {
  const names = cutOffNames.length > 0 ? ` (${named(cutOffNames, cutOff)})` : "";
  if (cutOff > 0)
    return unmet(
      "EdgesCutOff",
      `The source has lost contact with ${counted(cutOff, "running edge")}${names}, whose viewers have no stream. ` +
        "An edge that hangs or is short of CPU looks like this too. Check the edges' logs and CPU, and the network between them and the source.",
    );
  if (blacklisted > 0)
    return unmet(
      "EdgesBlacklisted",
      `The source has blacklisted ${counted(blacklisted, "running edge")}, whose viewers have no stream. The source's log says why.`,
    );
  if (down.length === 0) return undefined;
  return unmet(
    "EdgesDown",
    `Viewers have no stream at ${counted(down.length, "edge")} that crashed, hung or cannot start (${named(down)}). ` +
      "Check the pods' events and logs.",
  );
}

function withoutInput({ input }: Report): UndatedCondition | undefined {
  if (input?.live && !input.problem) return undefined;
  return unknown(
    "Viewers have no stream, because the source has no input that can be played. The Ready condition says why.",
  );
}

function stalledEdges(spec: ChannelSpec, report: Report): UndatedCondition | undefined {
  const { playout, demand } = report;
  if (!playout?.stalledEdges) return undefined;
  const { stalledEdges: count, stalledNames } = playout;
  return unmet(
    "EdgesStalled",
    `No blocks reach ${count} of ${counted(watchingEdgesIn(report), demand ? "watched edge" : "edge")} (${named(stalledNames, count)}), or their heartbeats have stopped, so viewers there have no stream. ` +
      (sharedCause(spec, report) ?? "Check the edges' CPU, and their links to other edges and to the store."),
  );
}

function failingLink(spec: ChannelSpec, observed: Observed): UndatedCondition | undefined {
  const fault = linkFault(spec, observed);
  return fault && unmet(fault.reason, fault.message);
}

/** A cause of gaps that is not in the edges, if the report shows one, with its remedy. */
function sharedCause({ store }: ChannelSpec, { ageMs, shape, bitrateBps, overload, pods }: Report): string | undefined {
  const neededBps = shape?.unparented ? (shape.unparented / shape.stripes) * bitrateBps : 0;
  const causes = [
    ageMs < YOUNG_SOURCE_MS &&
      "The source has only just started or taken over, and edges need a few seconds to resume. If that was not planned, check the source pods' events and last log.",
    pods.some(({ id, role }) => role === "source" && overload?.worstPeers.includes(id)) &&
      "The source has been paused or short of CPU, which holds up every edge. Overloaded says more.",
    neededBps > parseRateBps(store.upload) &&
      `The edges have outgrown the swarm's upload and need ${formatRate(neededBps)} from the store, which spec.store.upload limits to ${store.upload}. ` +
        "Raise that, or rent pods before a crowd comes with spec.scaling.schedule. ScalingLimited says whether more pods can come.",
  ].filter(Boolean);
  return causes.length > 0 ? causes.join(" ") : undefined;
}

/** Judges the measured figures. Availability and continuity are held to the same target. */
function measured(spec: ChannelSpec, report: Report, { continuity, availability }: Figures): UndatedCondition {
  const { qos } = spec;
  const cause = sharedCause(spec, report);
  const target = `the target of ${qos.continuity}%`;
  if (continuity !== undefined && continuity < qos.continuity)
    return unmet(
      "UnderTarget",
      `${percent(continuity)} of blocks arrived within ${qos.latency}, which is under ${target}. Viewers see stalls or broken pictures. ` +
        (cause ??
          "If Overloaded or ScalingLimited is true, it gives the cause. If a crowd has just joined, it may have reached spec.store.upload before pods started: see spec.scaling.schedule. Otherwise look for slow edges on the dashboard."),
    );
  if (availability !== undefined && availability < qos.continuity)
    return unmet(
      "UnderTarget",
      `Edges had a stream for ${percent(availability)} of the last 15 s, which is under ${target}. Viewers saw a gap. ` +
        (cause ?? "If it happens again, look for restarts and stalled edges on the dashboard."),
    );
  const trouble = troubledViewers(spec, report) ?? stallingViewers(report.audience);
  if (trouble) return trouble;
  if (report.demand?.watchingEdges === 0 && report.edges > 0) {
    const message = "No edge has a viewer, so none takes the stream. Each starts when a player asks.";
    return { type: "QoSMet", status: "True", reason: "Unwatched", message };
  }
  if (continuity === undefined) return unknown("No edge has reported a block in the last 15 s.");
  const message = `Viewers have the stream, and its blocks meet ${target} within ${qos.latency}.`;
  return { type: "QoSMet", status: "True", reason: "OnTarget", message };
}

function troubledViewers({ portal }: ChannelSpec, { viewers }: Report): UndatedCondition | undefined {
  const { turnedAway = 0, cutOff = 0, behind = 0 } = viewers ?? {};
  const [subject, pods] = portal ? ["Edges or portals", "edges or portals"] : ["Edges", "edges"];
  const slowLinks = `Check the network between the ${pods} and their players, and the ${pods}' CPU.`;
  if (turnedAway > 0)
    return unmet(
      "ViewersTurnedAway",
      `${subject} that are full turned new viewers away ${counted(turnedAway, "time")} in the last 15 s. Add ${pods}, or give them more CPU.`,
    );
  if (cutOff > 0)
    return unmet(
      "ViewersCutOff",
      `${subject} disconnected ${counted(cutOff, "viewer")} in the last 15 s for not keeping up with the stream. ${slowLinks}`,
    );
  if (behind === 0) return undefined;
  return unmet(
    "ViewersBehind",
    `The stream is far ahead of ${counted(behind, "viewer")}, who may be cut off. ${slowLinks}`,
  );
}

/** Holds a miss for a while. A figure that hovers at its limit would otherwise flip the condition every second. */
function withMissHeld(qos: UndatedCondition, before: ChannelStatus | undefined, nowMs: number): UndatedCondition {
  const miss = before?.conditions.find(({ reason }) => reason === "UnderTarget" || reason === "ViewersBehind");
  if (qos.reason !== "OnTarget" || !miss || nowMs - Date.parse(miss.lastTransitionTime) >= MISS_HOLD_MS) return qos;
  return { ...qos, status: miss.status, reason: miss.reason, message: miss.message };
}
