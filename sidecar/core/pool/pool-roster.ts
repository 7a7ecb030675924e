import type { PoolHeartbeat, PoolSettings } from "../../../proto/generated/halocast/v1/pool.ts";
import type { PlayedChannel } from "../../../proto/generated/halocast/v1/roster.ts";
import { Counts } from "../../../common/base/counts.ts";
import { invitationEndOf, isOutside } from "../../../common/model/credential.ts";
import { AUTO_UPLOAD_BPS } from "../../../common/model/upload.ts";
import type { PresentEdge } from "../protocol/roster.ts";
import type { Origin } from "../registrar/membership/admission.ts";

type Member = Origin & { readonly heartbeat: PoolHeartbeat };

/**
 * Describes a pool's members for its roster. An edge that cannot join a channel has no picture for it, so it is listed
 * as such. If most edges cannot, the channel itself is down. Its own status says so, and must not hide an edge that is cut off.
 */
export function presentEdges(members: readonly Member[], settings: PoolSettings): PresentEdge[] {
  const carried = new Set(settings.channels.map(({ name }) => name));
  const unjoinedOf = ({ heartbeat }: Member): string[] =>
    [...new Set(heartbeat.unjoined)].filter((name) => carried.has(name));
  const unjoined = new Counts();
  for (const name of members.flatMap(unjoinedOf)) unjoined.add(name, 1);
  const isEdgesFault = (channel: string): boolean => unjoined.of(channel) <= Math.max(1, members.length / 2);
  const sites = settings.nodes?.sites ?? {};

  return members.map((member) => {
    const { credential, host, heartbeat } = member;
    const { version = "", nat = "", plays = [] } = heartbeat.state ?? {};
    const node = isOutside(credential) ? "" : heartbeat.node;
    const site = Object.hasOwn(sites, node) ? sites[node] : undefined;
    const played = new Map<string, PlayedChannel>();
    for (const channel of unjoinedOf(member).filter(isEdgesFault))
      played.set(channel, { channel, isPlaying: false, lacksInput: false, onTimeBlocks: 0, missedBlocks: 0 });
    for (const play of plays) if (carried.has(play.channel)) played.set(play.channel, play);
    return {
      id: credential.id,
      zone: credential.zone || (site?.zone ?? ""),
      host,
      node,
      uploadBps: uploadBpsOf(member, site?.uploadBps, settings),
      invitedUntilMs: invitationEndOf(credential),
      reported: { version, nat: isOutside(credential) ? nat : "cluster", plays: [...played.values()] },
    };
  });
}

/** An edge's upload. Only the channels' registrars measure one, so the edge's own word is taken for that. */
function uploadBpsOf({ credential, heartbeat }: Member, nodeBps: number | undefined, settings: PoolSettings): number {
  const ownBps = credential.uploadBps ?? nodeBps;
  const isAuto = credential.isUploadAuto || (ownBps === undefined && settings.isUploadAuto);
  if (!isAuto) return ownBps ?? settings.uploadBps;
  const { uploadBps = 0 } = heartbeat;
  return Math.min(uploadBps > 0 ? uploadBps : AUTO_UPLOAD_BPS.first, credential.uploadBps ?? AUTO_UPLOAD_BPS.most);
}
