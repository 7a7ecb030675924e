import type { V1ContainerPort, V1EnvVar, V1Volume, V1VolumeMount } from "@kubernetes/client-node";
import type { EdgeOwner } from "../api/resources.ts";
import { HTTPS_PORT } from "./names.ts";

const SECRETS = "/etc/halocast/tls";
const VOLUME = "halocast-tls";
const [CERT, KEY] = ["tls.crt", "tls.key"];

/** What HTTPS adds to a pod that serves players, and to its container. */
export interface HttpsParts {
  readonly volumes: V1Volume[];
  readonly mounts: V1VolumeMount[];
  readonly env: V1EnvVar[];
  readonly ports: V1ContainerPort[];
}

export const NO_HTTPS: HttpsParts = { volumes: [], mounts: [], env: [], ports: [] };

/**
 * Mounts the certificate as files, so that a renewal arrives without a restart. The Secret is optional, so that a pod
 * starts without it and serves plain HTTP. No other key of the Secret is mounted.
 */
export function httpsParts(owner: EdgeOwner, port = HTTPS_PORT, portName = "https"): HttpsParts {
  const secretName = tlsOf(owner)?.secretName;
  if (secretName === undefined) return NO_HTTPS;
  const folder = `${SECRETS}/${secretName}`;
  const items = [CERT, KEY].map((key) => ({ key, path: key }));
  return {
    volumes: [{ name: VOLUME, secret: { secretName, items, optional: true } }],
    mounts: [{ name: VOLUME, mountPath: folder, readOnly: true }],
    env: [
      { name: "HALOCAST_TLS_CERT", value: `${folder}/${CERT}` },
      { name: "HALOCAST_TLS_KEY", value: `${folder}/${KEY}` },
      { name: "HALOCAST_HTTPS_PORT", value: String(port) },
    ],
    ports: [{ name: portName, containerPort: port, protocol: "TCP" }],
  };
}

export function tlsOf({ kind, spec }: EdgeOwner): { secretName: string } | undefined {
  return kind === "EdgePool" ? spec.tls : spec.playout.tls;
}
