import type { Settings } from "../../../../proto/generated/halocast/v1/report.ts";
import type { Site } from "../../../../proto/generated/halocast/v1/session.ts";
import type { Member } from "./member-table.ts";

const ZONE = /^[\w.-]{0,63}$/;
const MAX_UPLOAD_BPS = 1e12;

export function siteProblem({ zone, uploadBps = 0 }: Site): string | undefined {
  if (!ZONE.test(zone)) return "a zone has up to 63 letters, digits, dots, dashes or underscores";
  return uploadBps >= 0 && uploadBps <= MAX_UPLOAD_BPS ? undefined : "the upload is out of range";
}

/** What an edge's node says of it. Until the operator has spoken, that is what the edge heard from the last source. */
export function nodeSiteOf({ role, node, remembered }: Member, { nodes }: Settings): Site | undefined {
  if (role !== "edge") return undefined;
  if (!nodes) return remembered;
  return Object.hasOwn(nodes.sites, node) ? nodes.sites[node] : undefined;
}

/** A peer's certificate comes first, then its node, then the channel. */
export function siteOf(member: Member, settings: Settings): { zone: string; uploadBps: number } {
  const node = nodeSiteOf(member, settings);
  return {
    zone: member.credential.zone || (node?.zone ?? ""),
    uploadBps: member.credential.uploadBps ?? node?.uploadBps ?? settings.uploadBps[member.role] ?? 0,
  };
}

/** The upload that a peer is counted for: what it declares, or less if the profiler has found less. */
export function usableBpsOf(member: Member, settings: Settings): number {
  const { uploadBps } = siteOf(member, settings);
  return member.profile.under(uploadBps) ?? uploadBps;
}
