import type { V1Container, V1EnvVar, V1PodTemplateSpec } from "@kubernetes/client-node";
import { posix } from "node:path";
import type { Settings } from "../../../proto/generated/halocast/v1/report.ts";
import { portNameOf, type PodRole } from "../../../common/model/role.ts";
import { VIEWER_SCOPE_VARIABLE } from "../../../common/model/viewer-scope.ts";
import { joinSettings } from "../../../common/model/settings-parts.ts";
import { OUTSIDE_ADDRESS_ANNOTATION, REVISION_ANNOTATION, ROLE_LABEL } from "../../specs/names.ts";
import type { DesiredObject } from "../../specs/desired-state.ts";
import { STORAGE_VOLUME } from "../../specs/storage-volume.ts";

export const LOOPBACK = "127.0.0.1";
export const NODE = "local";

export interface LocalPodSpec {
  readonly name: string;
  readonly role: PodRole;
  readonly revision: string;
  readonly container: V1Container;
  /** The folder that a pool gives its edges, if it names one. */
  readonly storagePath?: string | undefined;
  /** The Secret in each of the pod's volumes that holds one, by the volume's name. */
  readonly secretVolumes?: Readonly<Record<string, string | undefined>>;
  /** Where the pod also listens for outside edges, since no Service leads them to it. */
  readonly outsideAddress?: string | undefined;
}

/** Whether a pod is a channel's source, which hands over to a successor. A distribution's is replaced like any other pod. */
export function handsOver({ container }: LocalPodSpec): boolean {
  return container.args?.[0] === "source";
}

/** Expands workloads into pods, as Kubernetes' controllers do. This machine is one node, so a DaemonSet is one pod. */
export function podsOf(objects: readonly DesiredObject[]): LocalPodSpec[] {
  const outsideAddresses = listenersOutside(objects);
  const pods = objects.flatMap((object) => {
    const name = object.metadata?.name ?? "";
    if (object.kind === "Pod") return podFrom(name, object);
    if (object.kind !== "Deployment" && object.kind !== "DaemonSet") return [];
    // Only one process can listen at the gateway's address.
    const isSingle = object.kind === "DaemonSet" || object.metadata?.labels?.[ROLE_LABEL] === "gateway";
    const replicas = isSingle ? 1 : (object.spec?.replicas ?? 1);
    return Array.from({ length: replicas }, (_, index) => podFrom(`${name}-${index}`, object.spec?.template)).flat();
  });
  return pods.map((pod) => ({ ...pod, outsideAddress: outsideAddresses[portNameOf(pod.role, pod.name)] }));
}

/** The addresses at which pods listen for outside edges, by port name. The pods behind a gateway listen at none. */
function listenersOutside(objects: readonly DesiredObject[]): Record<string, string | undefined> {
  const gateway = objects.map(({ metadata }) => metadata?.annotations?.[OUTSIDE_ADDRESS_ANNOTATION]).find(Boolean);
  const settings = joinSettings(objects.find((object) => object.kind === "ConfigMap")?.data, "key");
  const { outsideAddresses = {} } = JSON.parse(settings || "{}") as Partial<Settings>;
  return gateway || outsideAddresses.gateway ? { gateway } : outsideAddresses;
}

/** Finds the port at which a Service's target really listens. */
export type FindPort = (role: string, portName: string) => number | undefined;

/**
 * Does the work of the kubelet and of DNS: fills in references to Secrets, ConfigMaps and the pod's own fields, and
 * points Service addresses at loopback. Returns nothing while a Service that the pod needs has no listener.
 */
export function environmentOf(
  pod: LocalPodSpec,
  objects: readonly DesiredObject[],
  findPort: FindPort,
): Record<string, string> | undefined {
  const services = serviceAddresses(objects, findPort);
  const environment: Record<string, string> = {};
  for (const variable of pod.container.env ?? []) {
    // Here each edge has a port of its own, and no Service moves a player from one to another.
    if (variable.name === VIEWER_SCOPE_VARIABLE) continue;
    // A user's own Secret is not here. The pod inherits its variables from the environment of `halocast run`.
    const secret = variable.valueFrom?.secretKeyRef?.name;
    if (secret && !objects.some(({ kind, metadata }) => kind === "Secret" && metadata?.name === secret)) continue;
    const written = valueOf(variable, pod, objects);
    if (written === undefined && variable.valueFrom?.configMapKeyRef?.optional) continue;
    const value = written !== undefined && services.has(written) ? services.get(written) : written;
    if (value === undefined) return undefined;
    // A user's Secret is not mounted either. A folder of its name, beside the manifest, stands in for it.
    const mount = pod.container.volumeMounts?.find(({ mountPath }) => `${value}/`.startsWith(`${mountPath}/`));
    environment[variable.name] = mount ? posix.relative(posix.dirname(mount.mountPath), value) : value;
  }
  return environment;
}

function podFrom(name: string, template: V1PodTemplateSpec | undefined): LocalPodSpec[] {
  const { labels, annotations } = template?.metadata ?? {};
  const role = labels?.[ROLE_LABEL] as PodRole;
  const revision = annotations?.[REVISION_ANNOTATION] ?? "";
  const storagePath = template?.spec?.volumes?.find((volume) => volume.name === STORAGE_VOLUME)?.hostPath?.path;
  const secretVolumes = Object.fromEntries(
    (template?.spec?.volumes ?? []).map((volume) => [volume.name, volume.secret?.secretName]),
  );
  const shared = { name, role, revision, storagePath, secretVolumes };
  return (template?.spec?.containers ?? []).map((container) => ({ ...shared, container }));
}

function valueOf(
  { value, valueFrom }: V1EnvVar,
  pod: LocalPodSpec,
  objects: readonly DesiredObject[],
): string | undefined {
  const { fieldRef, secretKeyRef, configMapKeyRef } = valueFrom ?? {};
  if (fieldRef)
    return { "metadata.name": pod.name, "status.podIP": LOOPBACK, "spec.nodeName": NODE }[fieldRef.fieldPath];
  for (const object of objects) {
    const name = object.metadata?.name;
    if (object.kind === "ConfigMap" && configMapKeyRef && name === configMapKeyRef.name) {
      return object.data?.[configMapKeyRef.key];
    }
    if (object.kind === "Secret" && secretKeyRef && name === secretKeyRef.name) {
      return Buffer.from(object.data?.[secretKeyRef.key] ?? "", "base64").toString();
    }
  }
  return value;
}

function serviceAddresses(objects: readonly DesiredObject[], findPort: FindPort): Map<string, string | undefined> {
  const addresses = new Map<string, string | undefined>();
  for (const object of objects) {
    if (object.kind !== "Service") continue;
    for (const { port, targetPort } of object.spec?.ports ?? []) {
      const local = findPort(object.spec?.selector?.[ROLE_LABEL] ?? "", String(targetPort));
      const address = `${object.metadata?.name}.${object.metadata?.namespace}.svc:${port}`;
      addresses.set(address, local === undefined ? undefined : `${LOOPBACK}:${local}`);
    }
  }
  return addresses;
}
