import type { V1MutatingWebhookConfiguration, V1Secret } from "@kubernetes/client-node";
import type { Api } from "../kube/client/api.ts";
import { ownMetadata, type Installation } from "../kube/installation.ts";
import { bundleFor, isGood, issue, type ServingCertificate } from "./certificate.ts";

const decode = (text: string | undefined): string => Buffer.from(text ?? "", "base64").toString();
const encode = (text: string): string => Buffer.from(text).toString("base64");

/**
 * Renews the certificate in the Secret if need be, has the API server trust it, and resolves with it. Every replica
 * does this. Each write names the version that it read, so of two that race one fails and takes the other's.
 */
export async function renewCertificate(
  api: Api,
  installation: Installation,
  configurationName: string,
): Promise<ServingCertificate> {
  const reference = { kind: "MutatingWebhookConfiguration" as const, name: configurationName };
  const configuration = await api.get<V1MutatingWebhookConfiguration>(reference);
  const credentials = await storedCredentials(api, installation);
  const [webhook] = configuration?.webhooks ?? [];
  if (!webhook) throw new Error(`There is no ${reference.kind} ${configurationName}. Install the chart again.`);
  const trusted = decode(webhook.clientConfig.caBundle);
  const bundle = bundleFor(credentials.cert, trusted, Date.now());
  if (bundle === trusted) return credentials;
  await api.patch(reference, [
    { op: "test", path: "/metadata/resourceVersion", value: configuration?.metadata?.resourceVersion },
    { op: "add", path: "/webhooks/0/clientConfig/caBundle", value: encode(bundle) },
  ]);
  return credentials;
}

async function storedCredentials(api: Api, installation: Installation): Promise<ServingCertificate> {
  const { namespace } = installation;
  const name = `${installation.name}-webhook`;
  const hostName = `${name}.${namespace}.svc`;
  const secret = await api.get<V1Secret>({ kind: "Secret", name, namespace });
  const stored = { cert: decode(secret?.data?.["tls.crt"]), key: decode(secret?.data?.["tls.key"]) };
  if (isGood(stored, hostName, Date.now())) return stored;

  const issued = await issue(hostName, Date.now());
  const next = {
    kind: "Secret" as const,
    type: secret?.type ?? "kubernetes.io/tls",
    metadata: secret?.metadata ?? (await ownMetadata(api, installation, name)),
    data: { "tls.crt": encode(issued.cert), "tls.key": encode(issued.key) },
  };
  await (secret ? api.update(next) : api.create(next));
  return issued;
}
