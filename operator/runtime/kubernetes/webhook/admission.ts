import type { V1Pod } from "@kubernetes/client-node";
import { checkStored } from "../../../channel/check.ts";
import { KIND } from "../../../channel/schema.ts";
import type { Platform } from "../../../reconcile/blueprint.ts";
import { injection, InjectionError, injectionWarnings, wantedChannel } from "../../../reconcile/injection.ts";
import type { Api } from "../api/api.ts";

/** Well inside the time that the API server gives the webhook. */
const LOOKUP_MS = 2000;

export type Outcome = "injected" | "skipped" | "refused";

export interface AdmissionRequest {
  readonly uid: string;
  readonly namespace: string;
  readonly object: V1Pod;
}

/** Answers one AdmissionReview for a new pod. */
export async function admit(
  { uid, namespace, object: pod }: AdmissionRequest,
  api: Api,
  platform: Platform,
): Promise<{ outcome: Outcome; response: object }> {
  try {
    const name = wantedChannel(pod);
    if (name === undefined) return { outcome: "skipped", response: { uid, allowed: true } };
    // The channel only lends its image and resources, so a pod is not held up for want of it.
    const stored = await api
      .with({ timeoutMs: LOOKUP_MS })
      .get({ kind: KIND, name, namespace })
      .catch(() => undefined);
    const operations = injection(pod, { name, namespace }, stored && checkStored(stored).channel, platform);
    const patch = Buffer.from(JSON.stringify(operations)).toString("base64");
    const warnings = injectionWarnings(pod);
    if (!stored) warnings.push(`${KIND} ${name} was not found in ${namespace}. The pod starts when it exists.`);
    return { outcome: "injected", response: { uid, allowed: true, patchType: "JSONPatch", patch, warnings } };
  } catch (error) {
    if (!(error instanceof InjectionError)) throw error;
    return { outcome: "refused", response: { uid, allowed: false, status: { code: 400, message: error.message } } };
  }
}
