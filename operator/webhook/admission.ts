import type { V1Pod } from "@kubernetes/client-node";
import { checkStored } from "../api/check.ts";
import { KIND, type Channel, CHANNELS } from "../api/schema.ts";
import { ApiError } from "../kube/client/api-error.ts";
import type { Api } from "../kube/client/api.ts";
import type { Platform } from "../specs/build-inputs.ts";
import { injection, InjectionError, injectionWarnings, wantedChannel } from "../specs/injection.ts";
import { fieldName } from "../yaml/quoting.ts";

/** The time limit for reading the channel, well inside the time that the API server gives the webhook. */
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
    const name = wantedChannel(pod);
    if (name === undefined) return { outcome: "skipped", response: { uid, allowed: true } };
    const { channel, warning } = await lookUp(api, name, namespace);
    const operations = injection(pod, { name, namespace }, channel, platform);
    const patch = Buffer.from(JSON.stringify(operations)).toString("base64");
    const warnings = [...injectionWarnings(pod), ...(warning ? [warning] : [])];
    return { outcome: "injected", response: { uid, allowed: true, patchType: "JSONPatch", patch, warnings } };
  } catch (error) {
    if (!(error instanceof InjectionError)) throw error;
    return { outcome: "refused", response: { uid, allowed: false, status: { code: 400, message: error.message } } };
  }
}

/** The channel, or a warning that says why the sidecar is made without it. A pod may come before its channel. */
async function lookUp(api: Api, name: string, namespace: string): Promise<{ channel?: Channel; warning?: string }> {
  const stored = await api
    .with({ timeoutMs: LOOKUP_MS })
    .get({ ...CHANNELS, name, namespace })
    .catch((error: unknown) => {
      if (!(error instanceof ApiError)) throw error;
      const remedy = error.code === 403 ? "Check the operator's RBAC and watchNamespaces" : "Create the pod again";
      throw new LookupError(`Halocast cannot read ${KIND} ${name} in ${namespace}: ${error.explanation}. ${remedy}.`);
    });
  const defaults = "the default image and resources";
  if (!stored)
    return {
      warning: `${KIND} ${name} was not found in ${namespace}. The pod starts when it exists, with ${defaults}.`,
    };
  const { channel, problems } = checkStored(stored);
  if (channel) return { channel };
  return {
    warning: `${KIND} ${name} has an invalid ${fieldName(problems[0]?.path ?? [])}, so the edge gets ${defaults}.`,
  };
}
