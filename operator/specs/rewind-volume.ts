import type { V1Container, V1Volume } from "@kubernetes/client-node";
import { parseBytes, parseDurationMs, parseRateBps } from "../../common/base/units.ts";
import { keepsRewind, rewindBytesFor } from "../../common/model/rewind.ts";
import type { Role } from "../../common/model/role.ts";
import type { ChannelSpec } from "../api/schema.ts";

const MIB = 2 ** 20;
const VOLUME = "halocast-rewind";
export const REWIND_FOLDER_VARIABLE = "HALOCAST_REWIND_FOLDER";
export const REWIND_FOLDER = "/var/lib/halocast/rewind";
/** How much larger the volume is than what the pod keeps in it. The kubelet evicts a pod that exceeds the limit. */
const SLACK = { share: 0.05, bytes: 16 * MIB };

export interface RewindVolume {
  /** What is laid over Halocast's container. */
  readonly container: Partial<V1Container>;
  readonly volumes: V1Volume[];
}

/**
 * The volume in which a role keeps segments for viewers who rewind. It is an emptyDir, unless the user's own volumes
 * have one of its name. A channel without a rewind gets nothing.
 */
export function rewindVolume(spec: ChannelSpec | undefined, role: Role, usersVolumes: unknown): RewindVolume {
  const { rewind, rewindSize } = spec?.playout ?? {};
  if (!spec || rewind === undefined || !keepsRewind(role)) return { container: {}, volumes: [] };
  const given = rewindSize?.[role];
  const bytes = given
    ? parseBytes(given)
    : rewindBytesFor(role, parseRateBps(spec.source.bitrate), parseDurationMs(rewind));
  const container = {
    env: [
      { name: REWIND_FOLDER_VARIABLE, value: REWIND_FOLDER },
      { name: "HALOCAST_REWIND_SIZE", value: given ?? `${bytes / MIB}Mi` },
    ],
    volumeMounts: [{ name: VOLUME, mountPath: REWIND_FOLDER }],
  };
  const isReplaced = Array.isArray(usersVolumes) && usersVolumes.some((one?: V1Volume) => one?.name === VOLUME);
  if (isReplaced) return { container, volumes: [] };
  const sizeLimit = sizeLimitFor(bytes);
  // The request keeps the pod off a node whose disk it would fill.
  const resources = { requests: { "ephemeral-storage": sizeLimit } };
  return { container: { ...container, resources }, volumes: [{ name: VOLUME, emptyDir: { sizeLimit } }] };
}

/** The limit of an emptyDir in which a pod keeps this many bytes. */
export function sizeLimitFor(bytes: number): string {
  return `${Math.ceil((bytes * (1 + SLACK.share) + SLACK.bytes) / MIB)}Mi`;
}
