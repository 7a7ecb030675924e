import { KubeConfig } from "@kubernetes/client-node";
import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { delimiter, join } from "node:path";
import { messageOf } from "../../../message-of.ts";

/** It never falls back to the current context: an operator started by mistake would manage that cluster. */
export function operatorConfig(kubeconfig: string | undefined): KubeConfig {
  if (kubeconfig) return userConfig({ kubeconfig });
  if (!process.env.KUBERNETES_SERVICE_HOST)
    throw new Error("the operator is not in a cluster. Name one with --kubeconfig FILE or KUBECONFIG.");
  return inCluster();
}

/** The cluster that kubectl would use. The library's own default would end at localhost:8080. */
export function userConfig({ kubeconfig, context }: { kubeconfig?: string; context?: string }): KubeConfig {
  const paths = (kubeconfig || join(homedir(), ".kube", "config")).split(delimiter).filter(Boolean);
  const files = paths.filter((path) => existsSync(path)).map(load);
  if (files.length === 0) {
    if (!kubeconfig && process.env.KUBERNETES_SERVICE_HOST) return inCluster();
    throw new Error(`there is no kubeconfig at ${paths.join(" or ")}. Name one with --kubeconfig FILE or KUBECONFIG.`);
  }
  // Names are looked up in order, so the first file to give one wins, as it does for kubectl.
  const config = new KubeConfig();
  config.loadFromOptions({
    clusters: files.flatMap(({ clusters }) => clusters),
    users: files.flatMap(({ users }) => users),
    contexts: files.flatMap(({ contexts }) => contexts),
    currentContext: context ?? files.map(({ currentContext }) => currentContext).find(Boolean) ?? "",
  });
  if (config.getCurrentCluster()) return config;
  const wanted = config.currentContext ? `context ${JSON.stringify(config.currentContext)}` : "current context";
  throw new Error(`the kubeconfig has no ${wanted}. List them with: kubectl config get-contexts`);
}

export function defaultNamespace(config: KubeConfig): string {
  return config.getContextObject(config.currentContext)?.namespace ?? "default";
}

function inCluster(): KubeConfig {
  const config = new KubeConfig();
  config.loadFromCluster();
  return config;
}

function load(path: string): KubeConfig {
  const config = new KubeConfig();
  try {
    config.loadFromFile(path, { onInvalidEntry: "filter" });
  } catch (error) {
    // The parser's further lines quote the file, which holds credentials.
    throw new Error(`${path} is not a kubeconfig: ${messageOf(error).split("\n")[0]}`, { cause: error });
  }
  return config;
}
