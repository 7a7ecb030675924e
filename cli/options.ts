import { InvalidArgumentError, Option, type Command } from "commander";
import { isOutsideNat, type OutsideNat } from "../common/model/reachability.ts";
import { AUTO, type Upload } from "../common/model/upload.ts";
import type { Sites } from "../operator/api/schedule.ts";
import { parseBytes, parseDurationMs, parseRateBps } from "../common/base/units.ts";

/** Makes an option that the environment can also give: `--http-port` as HALOCAST_HTTP_PORT. */
export function option(flags: string, description: string, parse?: (text: string) => unknown): Option {
  const created = new Option(flags, description);
  if (parse) created.argParser(parse);
  return created.env(`HALOCAST_${created.name().toUpperCase().replaceAll("-", "_")}`);
}

export function withOptions(command: Command, options: readonly Option[]): Command {
  return options.reduce((built, one) => built.addOption(one), command);
}

export function port(text: string): number {
  if (!/^\d{1,5}$/.test(text) || Number(text) > 65535) throw new InvalidArgumentError("Write a port from 0 to 65535.");
  return Number(text);
}

export function wholeNumber(least: number, most: number): (text: string) => number {
  return (text) => {
    if (/^\d{1,10}$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`Write a whole number from ${least} to ${most}.`);
  };
}

export function rate(text: string): number {
  const bps = parseRateBps(text);
  if (!Number.isFinite(bps)) throw new InvalidArgumentError("Write a rate like 4M or 800k.");
  return bps;
}

export function upload(text: string): Upload {
  const bps = parseRateBps(text);
  if (text !== AUTO && !Number.isFinite(bps)) throw new InvalidArgumentError("Write a rate like 4M or 800k, or auto.");
  return text === AUTO ? AUTO : bps;
}

export function delayMs(text: string): number {
  const ms = parseDurationMs(text);
  if (!(ms <= 1000)) throw new InvalidArgumentError("Write a duration up to 1s, like 30ms.");
  return ms;
}

/** Reads a date or a time, which is this machine's unless it has a zone; or a duration, as that long ago. */
export function timeMs(text: string): number {
  const agoMs = /^\d{1,4}d$/.test(text) ? parseInt(text) * 86_400_000 : parseDurationMs(text);
  if (Number.isFinite(agoMs)) return Date.now() - agoMs;
  const atMs = parseDateMs(text);
  if (!Number.isNaN(atMs)) return atMs;
  throw new InvalidArgumentError("Write a time like 2027-03-01T09:00 or 2027-03-01T09:00:00Z, or a duration like 2h.");
}

/** Reads a date or a time, which is this machine's unless it has a zone. */
export function dateMs(text: string): number {
  const atMs = parseDateMs(text);
  if (!Number.isNaN(atMs)) return atMs;
  throw new InvalidArgumentError("Write a time like 2027-03-01T09:00 or 2027-03-01T09:00:00Z.");
}

function parseDateMs(text: string): number {
  const [, day = "", time = "00:00", zone = ""] =
    /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[+-]\d\d:\d\d)?)?$/.exec(text) ?? [];
  const atMs = Date.parse(`${day}T${time}${zone}`);
  // Date.parse would take the 30th of February for a day in March.
  return !Number.isNaN(atMs) && new Date(day).toJSON().startsWith(day) ? atMs : NaN;
}

/** Reads sizes in bytes, by the name of their distribution. One without a name is under "", and stands for all others. */
export function sizes(text: string): Map<string, number> {
  const bytes = new Map<string, number>();
  for (const part of text.split(",")) {
    const [, name = "", size = ""] = /^(?:([^=]+)=)?([^=]*?)B?$/.exec(part.trim()) ?? [];
    const count = /^\d{1,15}$/.test(size) ? Number(size) : parseBytes(size);
    if (!(count > 0 && count <= 1e15) || bytes.has(name))
      throw new InvalidArgumentError("Write a size like 800M or 20Gi, or one for each name, as in films=20G,ads=1G.");
    bytes.set(name, count);
  }
  return bytes;
}

export function sites(text: string): Sites {
  const counts: Partial<Record<OutsideNat, number>> = {};
  for (const part of text.toLowerCase().split(",")) {
    const [, nat = "", count] = /^(\w+)=(\d{1,5})$/.exec(part.trim()) ?? [];
    if (!isOutsideNat(nat) || nat in counts) {
      throw new InvalidArgumentError(
        "Count the sites by kind of NAT, each kind once, as in symmetric=30,cone=8,public=2. Take an unknown NAT for symmetric, a site on a WAN or IPv6 for routed, and a mapped port for public.",
      );
    }
    counts[nat] = Number(count);
  }
  return counts;
}

/** Reads a percentage as a share of 1. The sign is needed, since 1 could mean all or a hundredth. */
export function share(text: string): number {
  const percent = /^\d{1,3}(\.\d{1,6})?%$/.test(text) ? parseFloat(text) : NaN;
  if (percent > 0 && percent <= 100) return percent / 100;
  throw new InvalidArgumentError("Write a percentage above 0% and up to 100%, like 10%.");
}

export function renditions(text: string): { bitrateBps: number; share: number }[] {
  const parts = text.split(",").map((part) => {
    const [, bitrate = "", percent = ""] = /^([^=]*)=([^=]*)$/.exec(part.trim()) ?? [];
    const bitrateBps = parseRateBps(bitrate);
    if (bitrateBps >= 1e4 && bitrateBps <= 2e8) return { bitrateBps, share: share(percent) };
    throw new InvalidArgumentError("Give each rendition's rate, from 10k to 200M, and its share, as in 4M=30%,1M=70%.");
  });
  const total = parts.reduce((sum, part) => sum + part.share, 0);
  if (parts.length <= 64 && Math.abs(total - 1) < 0.015)
    return parts.map((one) => ({ ...one, share: one.share / total }));
  throw new InvalidArgumentError("Give up to 64 renditions, whose shares add up to 100%.");
}
