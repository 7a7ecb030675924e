import { existsSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { delimiter, join } from "node:path";
import { joinAddress } from "../../../common/base/host-port.ts";
import { readKubeconfigFile, type Cluster, type KubeconfigFile, type User } from "./kubeconfig-file.ts";

const SERVICE_ACCOUNT = "/var/run/secrets/kubernetes.io/serviceaccount";

/** One context of a kubeconfig, with the entries that it names. */
export interface Context {
  readonly cluster: Cluster;
  readonly user: User;
  readonly namespace: string;
  /** Where the user's entry is kept, for a login that must save a new token there. */
  readonly userSource?: { readonly path: string; readonly name: string };
  /** A pod reaches its own cluster directly, whatever proxy its environment names. */
  readonly isInCluster?: boolean;
}

/** The operator's context. It never falls back to ~/.kube/config, whose cluster it would then manage by mistake. */
export function operatorContext(kubeconfig: string | undefined): Context {
  if (kubeconfig) return userContext({ kubeconfig });
  if (!process.env.KUBERNETES_SERVICE_HOST)
    throw new Error("the operator is not in a cluster. Name one with --kubeconfig FILE or KUBECONFIG.");
  return inCluster();
}

/**
 * The context that kubectl would use, except that it never falls back to localhost:8080. `kubeconfig` is a path or a
 * list of paths. Of the files that give an entry of one name, the first wins.
 */
export function userContext({ kubeconfig, context }: { kubeconfig?: string; context?: string }): Context {
  const paths = pathsIn(kubeconfig || join(homedir(), ".kube", "config"));
  const files = paths.filter((path) => existsSync(path)).map(readKubeconfigFile);
  const name = context || files.map((file) => file["current-context"]).find(Boolean);
  if (!name && !kubeconfig && process.env.KUBERNETES_SERVICE_HOST) return inCluster();
  if (files.length === 0)
    throw new Error(`there is no kubeconfig at ${paths.join(" or ")}. Name one with --kubeconfig FILE or KUBECONFIG.`);

  const chosen = firstNamed(files, ({ contexts }) => contexts, name)?.context;
  if (!chosen) {
    const wanted = name ? `context ${JSON.stringify(name)}` : "current context";
    throw new Error(`the kubeconfig has no ${wanted}. List them with: kubectl config get-contexts`);
  }
  const cluster = firstNamed(files, ({ clusters }) => clusters, chosen.cluster)?.cluster;
  if (!cluster?.server)
    throw new Error(`the kubeconfig has no server for the cluster ${JSON.stringify(chosen.cluster ?? "")}.`);
  const account = firstNamed(files, ({ users }) => users, chosen.user);
  return {
    cluster,
    user: account?.user ?? {},
    namespace: chosen.namespace ?? "default",
    userSource: account && { path: account.path, name: account.name ?? "" },
  };
}

/** Splits a list of paths. One path may hold the delimiter, as a file that is named for an EKS cluster's ARN does. */
function pathsIn(list: string): string[] {
  return existsSync(list) ? [list] : list.split(delimiter).filter(Boolean);
}

function firstNamed<Entry extends { name?: string | undefined }>(
  files: readonly KubeconfigFile[],
  entriesOf: (file: KubeconfigFile) => Entry[] | undefined,
  name: string | undefined,
): (Entry & { path: string }) | undefined {
  const all = files.flatMap((file) => (entriesOf(file) ?? []).map((entry) => ({ ...entry, path: file.path })));
  return all.find((entry) => entry.name === name);
}

function inCluster(): Context {
  const { KUBERNETES_SERVICE_HOST: host = "", KUBERNETES_SERVICE_PORT: port = "443" } = process.env;
  const namespaceFile = `${SERVICE_ACCOUNT}/namespace`;
  return {
    cluster: {
      server: `https://${joinAddress(host, Number(port))}`,
      "certificate-authority": `${SERVICE_ACCOUNT}/ca.crt`,
    },
    user: { tokenFile: `${SERVICE_ACCOUNT}/token` },
    namespace: existsSync(namespaceFile) ? readFileSync(namespaceFile, "utf8").trim() : "default",
    isInCluster: true,
  };
}
