import { isTrouble, type ChannelStatus } from "../../operator/api/status.ts";
import type { LocalEvent } from "../../operator/runtimes/local/local-runtime.ts";

export type RunEvent = Exclude<LocalEvent, { event: "log" }>;

/** Shows the user what happens under `halocast run`. */
export interface View {
  show(event: RunEvent): void;
  warn(text: string): void;
  /** Shows the problems of the latest edit. An empty list means that the edit was applied. */
  refuse(problems: readonly string[]): void;
  close?(): void;
}

export const EDIT_REFUSED = "The edit was not applied. The channel runs on as before.";

export const DIAGNOSTICS_HINT = "Each edge has a diagnostic page. Run with --verbose to list them.";

/** The portal's link, while a portal is there to answer it. */
export function linkOf({ portal }: ChannelStatus): string | undefined {
  return portal?.readyReplicas ? portal.url : undefined;
}

export function figuresOf(status: ChannelStatus): [name: string, value: string][] {
  const percent = (value: number | undefined): string => (value === undefined ? "-" : `${value}%`);
  return [
    ["edges", `${status.edges}`],
    ["angels", `${status.angels}`],
    ["helpers", `${status.helpers}`],
    ["bitrate", status.bitrate ?? "-"],
    ["availability", percent(status.availability)],
    ["continuity", percent(status.continuity)],
    ["offload", percent(status.offload)],
    ["cost/h", status.costPerHour.toFixed(3)],
  ];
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

/** The messages of the conditions that call for attention. */
export function troublesOf({ conditions }: ChannelStatus): string[] {
  return conditions.filter((one) => isTrouble(one) || one.type === "Suspended").map(({ message }) => message);
}
