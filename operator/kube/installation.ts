import type { V1ObjectMeta } from "@kubernetes/client-node";
import type { Api } from "./client/api.ts";

/** One install of the operator. Its Deployment and its Lease have this name. */
export interface Installation {
  readonly name: string;
  readonly namespace: string;
}

/** Metadata for an object that the operator makes for itself. Its Deployment owns it, so an uninstall removes it. */
export async function ownMetadata(api: Api, installation: Installation, name: string): Promise<V1ObjectMeta> {
  const uid = (await api.get({ kind: "Deployment", ...installation }))?.metadata?.uid;
  return {
    name,
    namespace: installation.namespace,
    labels: { "app.kubernetes.io/name": "halocast", "app.kubernetes.io/component": "operator" },
    ownerReferences: uid ? [{ apiVersion: "apps/v1", kind: "Deployment", name: installation.name, uid }] : undefined,
  };
}
