import type { PoolStatus } from "../../operator/api/pool-status.ts";
import type { Resource, ResourceStatus } from "../../operator/api/resources.ts";
import { isTrouble, type ChannelStatus } from "../../operator/api/status.ts";
import type { LocalOperatorEvent } from "../../operator/runtimes/local/local-operator.ts";
import { rosterLines } from "./roster-lines.ts";

export type RunEvent = Exclude<LocalOperatorEvent, { event: "log" }>;

/** Shows the user what happens under `halocast run`. */
export interface View {
  /** Says which resources are to run from now on. */
  expect(resources: readonly Resource[]): void;
  show(event: RunEvent): void;
  warn(text: string): void;
  /** Shows the problems of the latest edit. An empty list means that the edit was applied. */
  refuse(problems: readonly string[]): void;
  close?(): void;
}

export const EDIT_REFUSED = "The edit was not applied. Everything runs on as before.";

export const DIAGNOSTICS_HINT = "Each edge has a diagnostic page. Run with --verbose to list them.";

/** The portal's link, while a portal is there to answer it. */
export function linkOf({ portal }: ChannelStatus): string | undefined {
  return portal?.readyReplicas ? portal.url : undefined;
}

export function figuresOf(status: ChannelStatus): [name: string, value: string][] {
  const percent = (value: number | undefined): string => (value === undefined ? "-" : `${value}%`);
  return [
    ["edges", `${status.edges}`],
    ...(status.demand ? [["watching", `${status.demand.watching}`] as [string, string]] : []),
    ["angels", `${status.angels}`],
    ["helpers", `${status.helpers}`],
    ["bitrate", status.bitrate ?? "-"],
    ["availability", percent(status.availability)],
    ["continuity", percent(status.continuity)],
    ["offload", percent(status.offload)],
    ["cost/h", status.costPerHour.toFixed(3)],
  ];
}

export function poolFiguresOf(status: PoolStatus): [name: string, value: string][] {
  return [
    ["channels", `${status.channels}`],
    ["edges", `${status.edges}`],
    ["outside", `${status.outsideEdges ?? "-"}`],
    ["watching", `${status.watchingEdges ?? "-"}`],
    ["stalled", `${status.stalledEdges ?? "-"}`],
  ];
}

/** Where to start on an edge: a channel's edge has its page, and a pool's has the list of its channels. */
export function startUrlOf({ http, owner }: Extract<RunEvent, { event: "pod" }>): string {
  return owner.kind === "EdgePool" ? `${http}/channels.m3u` : `${http}/`;
}

/** A line on the active source and one on its standby. There are none while one source runs alone. */
export function sourceLines({ source }: ChannelStatus): string[] {
  if (!source?.standby) return [];
  const { pod, obstacle, awaitsEncoder, hasSameBytes, sharesNode } = source.standby;
  const how = awaitsEncoder
    ? "once the encoder reconnects"
    : hasSameBytes
      ? "with no byte lost"
      : "at its next keyframe";
  const verdict = obstacle === undefined ? `could take over ${how}` : `could not take over: ${obstacle}`;
  return [`${source.active} is active`, `${pod} stands by${sharesNode ? " on the same node" : ""}, and ${verdict}`];
}

/** The messages of the conditions that call for attention, and the edges that do. */
export function troublesOf(status: ResourceStatus): string[] {
  const ofEdges = rosterLines("roster" in status ? status.roster : undefined);
  const troubles = status.conditions
    .filter((one) => (isTrouble(one) && one.reason !== "Transferring") || one.type === "Suspended")
    // The line on the roster names the same edges as a pool's condition, but for those whose pods cannot run.
    .filter(({ type, reason }) => type !== "EdgesPlaying" || reason === "EdgesDown" || ofEdges.length === 0);
  return [...troubles.map(({ message }) => message), ...ofEdges];
}
