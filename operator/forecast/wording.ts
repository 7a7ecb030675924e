import { counted } from "../../common/base/wording.ts";
import { siteCount } from "../api/schedule.ts";
import type { Audience } from "./audience.ts";

const LIST = new Intl.ListFormat("en-GB");

/** What a forecast takes an audience to be, as in "40 edges at 8 sites (2 public and 6 behind symmetric NAT)". */
export function audienceText({ edges, sites = {} }: Audience): string {
  const total = siteCount(sites);
  if (total === 0) return `${counted(edges, "edge")} with no NAT between them`;
  const kinds = [
    sites.public && `${sites.public} public`,
    sites.cone && `${sites.cone} behind cone NAT`,
    sites.symmetric && `${sites.symmetric} behind symmetric NAT`,
    sites.routed && `${sites.routed} on one routed network`,
  ];
  return `${counted(edges, "edge")} at ${counted(total, "site")} (${LIST.format(kinds.flatMap((text) => text || []))})`;
}

/** The remedy for a limit that binds, as in "Raise spec.angels.max to 12." */
export function raiseText(fields: Readonly<Record<string, string | number>>): string {
  const raises = Object.entries(fields).map(([field, value]) => `${field} to ${value}`);
  return raises.length > 0
    ? `Raise ${LIST.format(raises)}.`
    : "No limit can be raised far enough. Lower the bitrate, or split the audience among several channels.";
}
