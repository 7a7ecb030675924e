import type { Settings } from "../../../../proto/generated/halocast/v1/report.ts";
import type { Site } from "../../../../proto/generated/halocast/v1/session.ts";
import { AUTO_UPLOAD_BPS } from "../../../../common/model/upload.ts";
import type { Member } from "./member-table.ts";

const ZONE = /^[\w.-]{0,63}$/;
const MAX_UPLOAD_BPS = 1e12;

/** Why a zone and an upload from the wire cannot be used, if they cannot. */
export function siteProblem({ zone, uploadBps = 0 }: Site): string | undefined {
  if (!ZONE.test(zone)) return "a zone has up to 63 letters, digits, dots, dashes or underscores";
  return uploadBps >= 0 && uploadBps <= MAX_UPLOAD_BPS ? undefined : "the upload is out of range";
}

/** The zone and upload of an edge's node. Until the operator has sent the nodes, the edge's own memory stands in. */
export function nodeSiteOf({ role, node, rememberedSite }: Member, { nodes }: Settings): Site | undefined {
  if (role !== "edge") return undefined;
  if (!nodes) return rememberedSite;
  return Object.hasOwn(nodes.sites, node) ? nodes.sites[node] : undefined;
}

/**
 * A peer's zone and declared upload: from its certificate, or else from its node, or else from the channel. If the upload
 * is measured, the figure is the most that it may become.
 */
export function siteOf(member: Member, settings: Settings): { zone: string; uploadBps: number; isUploadAuto: boolean } {
  const { credential, role } = member;
  const node = nodeSiteOf(member, settings);
  const ownBps = credential.isUploadAuto ? credential.uploadBps : (credential.uploadBps ?? node?.uploadBps);
  const isUploadAuto =
    role === "edge" && (!!credential.isUploadAuto || (ownBps === undefined && !!settings.isUploadAuto));
  return {
    zone: credential.zone || (node?.zone ?? ""),
    uploadBps: ownBps ?? (isUploadAuto ? AUTO_UPLOAD_BPS.most : (settings.uploadBps[role] ?? 0)),
    isUploadAuto,
  };
}
