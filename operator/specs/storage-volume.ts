import type { V1Container, V1Volume } from "@kubernetes/client-node";
import { USUAL_STORAGE_SIZE, type PoolSpec } from "../api/pool.ts";
import { parseBytes } from "../../common/base/units.ts";
import type { Platform } from "./build-inputs.ts";
import { REWIND_FOLDER_VARIABLE, sizeLimitFor } from "./rewind-volume.ts";

export const STORAGE_VOLUME = "halocast-storage";
export const STORAGE_FOLDER = "/var/lib/halocast/storage";

/**
 * The volume of a pool's edge, and what is laid over its container. Every edge has one, because a channel with a rewind
 * may come at any time. A volume of the user's own with the same name takes its place.
 */
export function storageVolume(
  { path, size }: NonNullable<PoolSpec["storage"]> = {},
  usersVolumes: unknown,
  platform?: Platform,
): { container: Partial<V1Container>; volumes: V1Volume[] } {
  const filesLimit = filesLimitOf({ path, size }, platform);
  const container = {
    env: [
      { name: REWIND_FOLDER_VARIABLE, value: `${STORAGE_FOLDER}/rewind` },
      { name: "HALOCAST_REWIND_SIZE", value: size ?? USUAL_STORAGE_SIZE },
      { name: "HALOCAST_FILES_FOLDER", value: `${STORAGE_FOLDER}/files` },
      ...(filesLimit === undefined ? [] : [{ name: "HALOCAST_FILES_SIZE", value: filesLimit }]),
    ],
    volumeMounts: [{ name: STORAGE_VOLUME, mountPath: STORAGE_FOLDER }],
  };
  if (Array.isArray(usersVolumes) && usersVolumes.some((one?: V1Volume) => one?.name === STORAGE_VOLUME))
    return { container, volumes: [] };
  if (path !== undefined)
    return { container, volumes: [{ name: STORAGE_VOLUME, hostPath: { path, type: "DirectoryOrCreate" } }] };
  const sizeLimit = sizeLimitFor(parseBytes(size ?? USUAL_STORAGE_SIZE));
  // Space is reserved only if the user has asked for some, since most pools keep nothing.
  const resources = size === undefined ? {} : { resources: { requests: { "ephemeral-storage": sizeLimit } } };
  return { container: { ...container, ...resources }, volumes: [{ name: STORAGE_VOLUME, emptyDir: { sizeLimit } }] };
}

/** The most that an edge may keep of distributed files. Only an emptyDir needs a default: the kubelet enforces its limit. */
export function filesLimitOf({ path, size }: PoolSpec["storage"] = {}, platform?: Platform): string | undefined {
  return size ?? (path === undefined && !platform?.isLocal ? USUAL_STORAGE_SIZE : undefined);
}
