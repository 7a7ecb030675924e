import { Registry } from "prom-client";
import { checkGrpcInternals } from "../common/grpc/grpc-internals.ts";
import { serveHttp } from "../common/http/server.ts";
import { nextSignal } from "../common/process/lifecycle.ts";
import { newLog } from "../common/process/log.ts";
import { collectProcessMetrics, counter, reading } from "../common/process/metric-table.ts";
import { Api } from "./kube/client/api.ts";
import { Connection } from "./kube/client/connection.ts";
import { Throttle } from "./kube/client/throttle.ts";
import { Election } from "./kube/election.ts";
import { operatorContext } from "./kube/kubeconfig/kubeconfig.ts";
import { exportChannels } from "./runtimes/kubernetes/channel-metrics.ts";
import { exportRosters } from "./runtimes/kubernetes/roster-metrics.ts";
import { OPERATOR_METRICS as METRICS, operatorMetrics } from "./runtimes/kubernetes/operator-metrics.ts";
import { Operator } from "./runtimes/kubernetes/operator.ts";
import { exportDistributions } from "./runtimes/kubernetes/distribution-metrics.ts";
import { exportPools } from "./runtimes/kubernetes/pool-metrics.ts";
import type { Platform, PodDefaults } from "./specs/build-inputs.ts";
import { Webhook } from "./webhook/webhook.ts";

export interface OperatorFlags {
  readonly image: string;
  readonly podDefaults?: PodDefaults;
  readonly kubeconfig?: string;
  readonly apiRequestsPerSecond: number;
  readonly concurrentUpgrades: number;
  readonly httpPort: number;
  readonly name: string;
  readonly namespace?: string;
  readonly installation: string;
  readonly watchNamespaces?: string[];
  readonly ignoreNodes?: boolean;
  readonly networkPolicies?: boolean;
  readonly webhookConfiguration?: string;
  readonly webhookPort: number;
}

/** Makes this process a replica of the operator, until it is told to stop. */
export async function runOperator(flags: OperatorFlags): Promise<void> {
  await checkGrpcInternals();
  const context = operatorContext(flags.kubeconfig);
  const log = newLog({ role: "operator", pod: flags.name });
  const installation = { name: flags.installation, namespace: flags.namespace ?? context.namespace };
  const operatorNamespace = flags.networkPolicies ? installation.namespace : undefined;
  const platform: Platform = { image: flags.image, podDefaults: flags.podDefaults, operatorNamespace };

  const registry = new Registry();
  registry.setDefaultLabels({ role: "operator" });
  collectProcessMetrics(registry);
  const requests = counter(registry, METRICS.requests);
  const api = new Api(new Connection(context), {
    onAnswer: (verb, resource, code = 0) => requests.inc({ verb, resource, code }),
  });

  let webhook: Webhook | undefined;
  if (flags.webhookConfiguration) {
    const injections = counter(registry, METRICS.injections);
    const { webhookConfiguration: configurationName, webhookPort: port } = flags;
    const onOutcome = (outcome: string): void => injections.inc({ outcome });
    webhook = new Webhook(api, { installation, configurationName, port, platform, log, onOutcome });
    reading(registry, METRICS.certificateExpiry, () => (webhook?.expiryMs ?? 0) / 1000);
    await webhook.listen();
  }
  // A replica that does not lead is ready too: it serves the webhook, and a rollout must not wait for the lease.
  const isReady = (): boolean => !webhook || webhook.expiryMs !== undefined;
  const http = await serveHttp({ host: undefined, port: flags.httpPort, registry, isReady, log });
  log.info({ image: flags.image, port: http.port }, "started as operator");

  const { watchNamespaces: namespaces = [], ignoreNodes, concurrentUpgrades } = flags;
  const options = {
    platform,
    namespaces,
    readsNodes: !ignoreNodes,
    concurrentUpgrades,
    log,
    metrics: operatorMetrics(registry),
  };
  // The Lease and the webhook stay outside the limit, so that a backlog of channels costs no leadership and delays no pod.
  const limitedApi = api.with({ throttle: new Throttle(flags.apiRequestsPerSecond) });
  let operator: Operator | undefined;
  const election = new Election(api, {
    installation,
    identity: flags.name,
    log,
    elected: (term) => {
      operator = new Operator(limitedApi, term, options);
      term.signal.addEventListener("abort", () => (operator = undefined));
    },
  });
  reading(registry, METRICS.leader, () => Number(election.isLeader));
  reading(registry, METRICS.channels, () => operator?.channels.size ?? 0);
  reading(registry, METRICS.queueDepth, () => operator?.queueDepth ?? 0);
  reading(registry, METRICS.failingWatches, () => operator?.failingWatches ?? 0);
  reading(registry, METRICS.pools, () => operator?.pools.size ?? 0);
  exportPools(registry, () => operator?.pools ?? []);
  reading(registry, METRICS.distributions, () => operator?.distributions.size ?? 0);
  exportDistributions(registry, () => operator?.distributions ?? []);
  exportChannels(registry, () => operator?.channels ?? []);
  exportRosters(registry, () => operator?.rosters ?? []);

  await nextSignal();
  await election.resign();
  webhook?.close();
  http.close();
}
