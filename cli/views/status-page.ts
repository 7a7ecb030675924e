import { counted, round } from "../../common/base/wording.ts";
import type { ResourceStatus } from "../../operator/api/resources.ts";
import type { ChannelSpec } from "../../operator/api/schema.ts";
import { isTrouble, type ChannelStatus, type DecisionRecord } from "../../operator/api/status.ts";
import { descriptorOf } from "../../topologies/index.ts";
import { audienceLines } from "./audience-lines.ts";
import { rosterLines } from "./roster-lines.ts";
import { sections } from "./sections.ts";
import { sourceLines } from "./view.ts";

/** The age at which a status is stale. The operator renews the status of a running channel every minute. */
const STALE_MS = 75_000;
const BAR_WIDTH = 30;
const MAX_SITE_LINES = 10;

/** What `halocast status` shows of a channel. The source's URL is left out, since it may hold a password. */
export interface ChannelSummary {
  readonly namespace: string;
  readonly name: string;
  readonly generation: number;
  /** The pool whose edges carry the channel. */
  readonly pool?: string | undefined;
  readonly qos: ChannelSpec["qos"];
  readonly topology: string;
  /** Absent until the operator has seen the channel. */
  readonly status: ChannelStatus | undefined;
  /** The latest few Events, oldest first. */
  readonly events: { time: string; type: string; reason: string; message: string }[];
}

/** Lays out one channel for `halocast status`. */
export function statusPage(channel: ChannelSummary, nowMs: number): string {
  const { namespace, name, status, events } = channel;
  if (!status) return unseenLine(channel);
  const titled = {
    Attention: attention(channel, status, nowMs),
    Pool: channel.pool === undefined ? [] : [channel.pool],
    Portal: portal(status),
    QoS: qos(channel, status),
    Audience: audienceLines(status, MAX_SITE_LINES),
    Sources: sourceLines(status),
    Cost: cost(status),
    Overlay: overlay(channel, status),
    Outside: outside(status),
    Edges: rosterLines(status.roster),
    Scaling: scaling(status, nowMs),
    Events: eventLines(events, nowMs),
  };
  return sections(`${namespace}/${name}  ${verdict(status, nowMs)}`, titled);
}

export function unseenLine({ namespace, name }: Pick<ChannelSummary, "namespace" | "name">): string {
  return `${namespace}/${name}  The operator has not seen it. Check that one runs, and watches ${namespace}.`;
}

export function eventLines(events: ChannelSummary["events"], nowMs: number): string[] {
  return events.map(({ time, reason, message }) => `${ago(time, nowMs)}: ${reason}. ${message}`);
}

/** The page's headline. Ready is only about pods, so the headline also says when viewers suffer. */
export function verdict(status: ResourceStatus, nowMs: number): string {
  const statusOf = (type: string): string | undefined => status.conditions.find((one) => one.type === type)?.status;
  if (isStale(status, nowMs)) return "Unknown";
  if (statusOf("Ready") !== "True") return "Not ready";
  if (statusOf("EdgesPlaying") === "False") return "Ready, but some edges have no picture";
  return statusOf("QoSMet") === "False" ? "Ready, but QoS is not met" : "Ready";
}

function isStale(status: ResourceStatus, nowMs: number): boolean {
  const { observedTime } = status;
  // Only a status with a registrar's figures is renewed.
  const isLive = ["watchingEdges", "bitrate", "completeEdges"].some(
    (figure) => Reflect.get(status, figure) !== undefined,
  );
  return observedTime !== undefined && isLive && nowMs - Date.parse(observedTime) > STALE_MS;
}

export function attention({ generation }: { generation: number }, status: ResourceStatus, nowMs: number): string[] {
  const { observedTime = "", observedGeneration, conditions, image } = status;
  const shown = conditions.filter((one) => isTrouble(one) || one.type === "Suspended" || one.type === "Reconciling");
  return [
    ...(isStale(status, nowMs)
      ? [`These figures are from ${ago(observedTime, nowMs)}. Check that the operator runs.`]
      : []),
    ...(observedGeneration < generation ? ["The operator has not seen the latest edit."] : []),
    ...new Set([
      ...shown.map(({ reason, message }) => `${reason}: ${message}`),
      ...(image?.waitsFor ? [`WaitingForImage: ${image.waitsFor}`] : []),
    ]),
    ...(image?.state === "Failing" ? [`The pods have not become ready with the image ${image.name}.`] : []),
  ];
}

function portal({ portal: pods }: ChannelStatus): string[] {
  if (!pods) return [];
  const { url, replicas, readyReplicas, zonesWithoutEdge } = pods;
  return [
    url ?? "No link is known. One comes from spec.portal.ingress, from httpRoute, or from a load balancer.",
    `${readyReplicas} of ${counted(replicas, "pod")} ready`,
    ...(zonesWithoutEdge ? [`Zones without a healthy edge: ${zonesWithoutEdge.join(", ")}`] : []),
  ];
}

function qos({ qos: { continuity, latency } }: ChannelSummary, status: ChannelStatus): string[] {
  const { availability, viewerTrouble: viewers } = status;
  const figure = status.continuity === undefined ? "No blocks flow" : `${status.continuity}% of blocks on time`;
  return [
    ...(availability === undefined ? [] : [`${availability}% availability in the last 15 s`]),
    `${figure}; the target is ${continuity}% within ${latency}`,
    ...(viewers
      ? [
          `Viewers: ${viewers.turnedAway} turned away and ${viewers.cutOff} cut off in that time, ${viewers.behind} far behind`,
        ]
      : []),
  ];
}

function cost({ costPerHour, costs, ledger, offload }: ChannelStatus): string[] {
  if (!costs) return [];
  const money = (value: number): string => value.toFixed(3);
  const cdn = costs.cdn === undefined ? "" : `, the CDN about ${money(costs.cdn)}`;
  const parts = `pods ${money(costs.pods)}, egress ${money(costs.egress)}, requests ${money(costs.requests)}${cdn}`;
  const compared = `${money(costs.withoutPeers)} if every edge pulled from the cloud; ${offload}% of the bytes come from peers`;
  return [
    `${money(costPerHour)} an hour: ${parts}`,
    ...(offload === undefined ? [] : [compared]),
    ...(ledger
      ? [`${money(ledger.total)} since ${ledger.since}, against ${money(ledger.costs.withoutPeers)} without peers`]
      : []),
  ];
}

function overlay({ topology }: ChannelSummary, status: ChannelStatus): string[] {
  const { demand, angels, helpers, bitrate, overlay: shape } = status;
  const edges = demand?.watching ?? status.edges;
  const parts = demand ? ` (${demand.watching} watching, ${demand.lending} lending, ${demand.idle} idle)` : "";
  const peers = `${counted(status.edges, "edge")}${parts}, ${counted(angels, "angel")}, ${counted(helpers, "helper")}`;
  if (!shape) return [peers];
  const levels = shape.edgesByHops.map((count, index): [string, number] => [counted(index + 1, "hop"), count]);
  if (shape.edgesOnStore > 0) levels.push(["store", shape.edgesOnStore]);
  const widest = Math.max(...levels.map(([, count]) => count), 1);
  const { dimension, vertices = 0, cubeMaxHops = shape.maxHops, expelledEdges } = shape;
  const { cubeModel } = descriptorOf(topology);
  const inCube = cubeMaxHops === shape.maxHops ? "" : `, or ${cubeMaxHops} in the cube`;
  const trees = `trees of ${counted(shape.stripes, "stripe")}`;
  const rest = vertices < edges ? ` and ${edges - vertices} in ${trees}` : "";
  const layout = dimension
    ? `Hypercube with ${counted(vertices, "edge")} in dimension ${dimension}${rest}`
    : `${topology} with ${counted(shape.stripes, "stripe")}`;
  const heading = levels.length > 0 ? " Edges by distance from the cloud:" : "";
  return [
    `${peers}; ${layout}, built for ${bitrate}bit/s`,
    ...(cubeModel && !dimension && edges > 0 ? [cubeModel.statusNote] : []),
    ...(shape.estimatedEdges === undefined
      ? []
      : [`The edges organise themselves, and by their own estimate were lately ${shape.estimatedEdges}.`]),
    ...(expelledEdges > 0
      ? [`${counted(expelledEdges, "edge")} failed, and may not forward for now. The source's log names them.`]
      : []),
    ...(shape.blacklistedEdges
      ? [`${counted(shape.blacklistedEdges, "edge")} cheated, and may not join for now. The source's log names them.`]
      : []),
    ...(shape.overstatedEdges > 0
      ? [
          `The uplinks of ${counted(shape.overstatedEdges, "edge")} carry less than their upload. The source's log names them.`,
        ]
      : []),
    `The latency allows ${counted(shape.maxHops, "hop")} of ${shape.hopMs} ms${inCube}.${heading}`,
    ...levels.map(
      ([label, count]) => `${label.padEnd(8)}${"█".repeat(Math.ceil((count / widest) * BAR_WIDTH))} ${count}`,
    ),
  ];
}

function outside({ outside: edges, overlay: shape }: ChannelStatus): string[] {
  if (!edges) return [];
  return [
    `${edges.public} public, ${edges.cone} behind cone NATs and ${edges.symmetric} behind symmetric ones, on ${counted(edges.lans, "LAN")}`,
    ...(edges.routed ? [`${edges.routed} more reach one another over a WAN, a VPN or IPv6.`] : []),
    ...(edges.advice ? [edges.advice] : []),
    ...(shape?.unreachableUpload ? [`NATs leave ${shape.unreachableUpload} streams of their upload unused.`] : []),
    edges.firstExpiry ? `The first invitation expires at ${edges.firstExpiry}.` : "Each renews its invitation.",
  ];
}

function scaling({ lastDecision, thresholds }: ChannelStatus, nowMs: number): string[] {
  if (!lastDecision) return ["No decision yet"];
  const removal = thresholds?.remove ? `, and one is removed below ${thresholds.remove}` : "";
  return [
    `${ago(lastDecision.time, nowMs)}: ${lastDecision.message}`,
    ...reasonFor(lastDecision),
    ...(thresholds ? [`Now a pod is added above ${counted(thresholds.add, "edge")}${removal}.`] : []),
  ];
}

function reasonFor({ action, edges, bandwidthReach, deadlineReach, breakEven, gain }: DecisionRecord): string[] {
  if (edges === undefined || deadlineReach === undefined || bandwidthReach === undefined) return [];
  const shortfall = round(Math.max(0, edges - deadlineReach), 1);
  const store = `the ${breakEven} that the store may serve`;
  if (action === "Remove")
    return [`Why: without the ${gain} edges' worth removed, the shortfall stays within ${store}.`];
  if (shortfall === 0) return ["Why: the swarm reached every edge in time."];
  const lack = Math.min(edges, bandwidthReach) - deadlineReach > edges - bandwidthReach ? "time" : "upload";
  const verdict = shortfall > (breakEven ?? 0) || action === "Add" ? "more than" : "within";
  return [`Why: for lack of ${lack} the swarm was ${shortfall} edges short, ${verdict} ${store}.`];
}

function ago(time: string, nowMs: number): string {
  const seconds = Math.max(0, (nowMs - Date.parse(time)) / 1000);
  const [unit, length] =
    seconds < 120 ? ["s", 1] : seconds < 7200 ? ["m", 60] : seconds < 172_800 ? ["h", 3600] : ["d", 86_400];
  return `${Math.floor(seconds / length)}${unit} ago`;
}
