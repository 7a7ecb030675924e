import type { V1Pod } from "@kubernetes/client-node";
import { checkStoredAs } from "../api/check.ts";
import { KINDS, type KindDefinition, type EdgeOwner } from "../api/resources.ts";
import { ApiError } from "../kube/client/api-error.ts";
import type { Api } from "../kube/client/api.ts";
import type { Platform } from "../specs/build-inputs.ts";
import { injection, InjectionError, injectionWarnings, POOL_PREFIX, wantedChannel } from "../specs/injection.ts";
import { fieldName } from "../yaml/quoting.ts";

/** The time limit for each of up to two reads, which together stay inside the time that the API server gives the webhook. */
const LOOKUP_MS = 2000;

export type Outcome = "injected" | "skipped" | "refused" | "failed";

/** An error that leaves it unknown whether the pod's channel exists. A later try may succeed. */
export class LookupError extends Error {}

export interface AdmissionRequest {
  readonly uid: string;
  readonly namespace: string;
  readonly object: V1Pod;
}

/**
 * Answers one AdmissionReview for a new pod. It throws a `LookupError` if the channel cannot be read, because a pod keeps
 * its sidecar for life, and one made without the channel could have the wrong image and resources.
 */
export async function admit(
  { uid, namespace, object: pod }: AdmissionRequest,
  api: Api,
  platform: Platform,
): Promise<{ outcome: Outcome; response: object }> {
  try {
    const wanted = wantedChannel(pod);
    if (wanted === undefined) return { outcome: "skipped", response: { uid, allowed: true } };
    const { name, isPool, owner, warning } = await resolve(api, wanted, namespace);
    const operations = injection(pod, { name, namespace, isPool }, owner, platform);
    const patch = Buffer.from(JSON.stringify(operations)).toString("base64");
    const warnings = [...injectionWarnings(pod), ...(warning ? [warning] : [])];
    return { outcome: "injected", response: { uid, allowed: true, patchType: "JSONPatch", patch, warnings } };
  } catch (error) {
    if (!(error instanceof InjectionError)) throw error;
    return { outcome: "refused", response: { uid, allowed: false, status: { code: 400, message: error.message } } };
  }
}

/** A channel or a pool, or a warning that says why the sidecar is made without it. A pod may come before either. */
interface Found {
  readonly exists: boolean;
  readonly owner?: EdgeOwner;
  readonly warning?: string;
}

/** Finds what a pod's annotation names. A bare name is a pool's only if there is such a pool, and no such channel. */
async function resolve(
  api: Api,
  wanted: string,
  namespace: string,
): Promise<Found & { name: string; isPool: boolean }> {
  if (wanted.startsWith(POOL_PREFIX)) {
    const name = wanted.slice(POOL_PREFIX.length);
    return { name, isPool: true, ...(await lookUp(api, KINDS.EdgePool, name, namespace)) };
  }
  const channel = await lookUp(api, KINDS.StreamChannel, wanted, namespace);
  const pool = channel.exists ? undefined : await lookUp(api, KINDS.EdgePool, wanted, namespace).catch(unlessForbidden);
  return pool?.exists ? { name: wanted, isPool: true, ...pool } : { name: wanted, isPool: false, ...channel };
}

/** An operator that may not read pools runs none, so a name is then no pool's. */
function unlessForbidden(error: unknown): undefined {
  if (error instanceof LookupError && (error.cause as ApiError).code === 403) return undefined;
  throw error;
}

async function lookUp(
  api: Api,
  definition: KindDefinition<EdgeOwner>,
  name: string,
  namespace: string,
): Promise<Found> {
  const { kind } = definition.api;
  const stored = await api
    .with({ timeoutMs: LOOKUP_MS })
    .get({ ...definition.api, name, namespace })
    .catch((error: unknown) => {
      if (!(error instanceof ApiError)) throw error;
      const remedy = error.code === 403 ? "Check the operator's RBAC and watchNamespaces" : "Create the pod again";
      throw new LookupError(`Halocast cannot read ${kind} ${name} in ${namespace}: ${error.explanation}. ${remedy}.`, {
        cause: error,
      });
    });
  const defaults = "the default image and resources";
  if (!stored)
    return {
      exists: false,
      warning: `${kind} ${name} was not found in ${namespace}. The pod starts when it exists, with ${defaults}.`,
    };
  const { value: owner, problems } = checkStoredAs(definition, stored);
  if (owner) return { exists: true, owner };
  return {
    exists: true,
    warning: `${kind} ${name} has an invalid ${fieldName(problems[0]?.path ?? [])}, so the edge gets ${defaults}.`,
  };
}
