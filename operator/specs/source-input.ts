import type { V1EnvVar, V1Volume, V1VolumeMount } from "@kubernetes/client-node";
import { listenerOf, parseSourceUrl } from "../../common/source-url/source-url.ts";
import type { Channel } from "../api/schema.ts";
import { parseRateBps } from "../../common/base/units.ts";
import { sourceNameOf } from "./names.ts";

export const INPUT_SECRETS = "/etc/halocast/secrets";

export interface IngestPort {
  readonly name: string;
  readonly port: number;
  readonly protocol: string;
  /** Whether the source joins a multicast group, to which no Service can lead. */
  readonly multicast: boolean;
}

/** Where the source listens for an encoder and for its backup. */
export function ingestPorts({ spec: { source } }: Channel): IngestPort[] {
  const [first, backup] = [source.url, source.backup?.url].map((url) => url && listenerOf(parseSourceUrl(url)));
  const isShared = first && backup && first.port === backup.port && first.protocol === backup.protocol;
  return [
    ...(first ? [{ name: "ingest", ...first }] : []),
    ...(backup && !(isShared && first.multicast === backup.multicast) ? [{ name: "backup", ...backup }] : []),
  ];
}

/** Whether each source has an ingest Service of its own, for an encoder that sends to both. */
export function hasOwnIngest(channel: Channel): boolean {
  return channel.spec.source.replicas > 1 && ingestPorts(channel).some(({ multicast }) => !multicast);
}

/** Whether an encoder sends this input to one source's port. Any source can pull an input, or join a group. */
export function listensFor(url: string | undefined): boolean {
  const listener = url === undefined ? undefined : listenerOf(parseSourceUrl(url));
  return listener !== undefined && !listener.multicast;
}

/** The URLs, for the source's own Secret. They may hold passwords, and Kubernetes would expand any $(NAME) in a value. */
export function inputUrls({ spec: { source } }: Channel): Record<string, string> {
  return { url: source.url, ...(source.backup && { backupUrl: source.backup.url }) };
}

/** The source's variables for its inputs. The schema keeps `$(` out of the values that are written plainly. */
export function inputEnvironment({ metadata, spec }: Channel): V1EnvVar[] {
  const { secretName, trustedHosts, backup, programme, dropOtherProgrammes, renditions } = spec.source;
  const fromSecret = (key: string): V1EnvVar["valueFrom"] => ({
    secretKeyRef: { name: sourceNameOf(metadata.name), key },
  });
  const plain = {
    SECRET_FOLDER: secretName && `${INPUT_SECRETS}/${secretName}`,
    TRUSTED_HOSTS: trustedHosts,
    BACKUP_SECRET_FOLDER: backup?.secretName && `${INPUT_SECRETS}/${backup.secretName}`,
    BACKUP_TRUSTED_HOSTS: backup?.trustedHosts,
    PROGRAMME: programme,
    DROP_OTHER_PROGRAMMES: dropOtherProgrammes,
    HEIGHTS: renditions?.heights,
    MAX_BANDWIDTH: renditions?.maxBandwidth && parseRateBps(renditions.maxBandwidth),
    LANGUAGES: renditions?.languages,
  };
  return [
    { name: "HALOCAST_URL", valueFrom: fromSecret("url") },
    ...(backup ? [{ name: "HALOCAST_BACKUP_URL", valueFrom: fromSecret("backupUrl") }] : []),
    ...Object.entries(plain).flatMap(([name, value]) =>
      value ? [{ name: `HALOCAST_${name}`, value: String(value) }] : [],
    ),
  ];
}

/**
 * Mounts the inputs' Secrets as files, so that a new token arrives without a restart. They are optional, so that a
 * missing one is a problem of its own input, and does not keep the other input off the air.
 */
export function secretVolumes({ spec: { source } }: Channel): { volumes: V1Volume[]; mounts: V1VolumeMount[] } {
  return secretVolumesOf([...new Set([source.secretName, source.backup?.secretName])].flatMap((name) => name ?? []));
}

export function secretVolumesOf(names: readonly string[]): { volumes: V1Volume[]; mounts: V1VolumeMount[] } {
  const volumeName = (index: number): string => `halocast-input-${index}`;
  return {
    volumes: names.map((secretName, index) => ({ name: volumeName(index), secret: { secretName, optional: true } })),
    mounts: names.map((name, index) => ({
      name: volumeName(index),
      mountPath: `${INPUT_SECRETS}/${name}`,
      readOnly: true,
    })),
  };
}
