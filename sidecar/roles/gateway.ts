import { Registry } from "prom-client";
import { splitAddress } from "../../common/base/host-port.ts";
import { TokenBucket } from "../../common/base/token-bucket.ts";
import { serveHttp } from "../../common/http/server.ts";
import { boundFor, isLoopback } from "../../common/process/address-scope.ts";
import { endWithParent, nextSignal, type Listening } from "../../common/process/lifecycle.ts";
import { newLog } from "../../common/process/log.ts";
import { collectProcessMetrics, counter, reading } from "../../common/process/metric-table.ts";
import { Gateway, type GatewayOptions } from "../gateway/gateway.ts";
import { GATEWAY_METRICS } from "../gateway/metrics.ts";

/** The rate limit on warnings of pods that cannot be reached. Every edge of a pod that has gone causes one. */
const WARNINGS = { burst: 5, perSecond: 0.2 };

export interface GatewayPodOptions extends Pick<GatewayOptions, "key" | "registrar"> {
  /** The channel or the pool that the gateway serves, as a label of its metrics and its log. */
  readonly owner: { channel: string } | { pool: string };
  readonly name: string;
  readonly host: string;
  readonly httpPort: number;
  readonly grpcPort: number;
  /** A host:port to listen at as well, where no Service leads outside edges to this pod. */
  readonly outsideAddress?: string | undefined;
}

/** Makes this process a gateway, until it is told to stop. A signal starts a drain; a second one cuts it short. */
export async function runGateway(options: GatewayPodOptions): Promise<void> {
  const { key, registrar, owner, name, outsideAddress } = options;
  endWithParent();
  const log = newLog({ ...owner, pod: name });
  const registry = new Registry();
  registry.setDefaultLabels({ ...owner, role: "gateway" });
  collectProcessMetrics(registry);
  const connections = counter(registry, GATEWAY_METRICS.connections);
  const warnings = new TokenBucket();
  const gateway = new Gateway({
    key,
    registrar,
    onOutcome: (outcome, problem) => {
      connections.labels(outcome).inc();
      if (problem && warnings.take(WARNINGS, performance.now())) log.warn({ problem }, "cannot reach a pod");
    },
  });
  reading(registry, GATEWAY_METRICS.open, () => gateway.openConnections);
  reading(registry, GATEWAY_METRICS.bytes, () => {
    const { toEdges, toCloud } = gateway.bytes;
    return [
      [{ to: "edge" }, toEdges],
      [{ to: "cloud" }, toCloud],
    ];
  });

  const host = boundFor(options.host);
  const grpc = await gateway.listen(host, options.grpcPort, "--grpc-port");
  if (outsideAddress) {
    const outside = splitAddress(outsideAddress);
    await gateway.listen(isLoopback(outside.host) ? outside.host : undefined, outside.port, "spec.outside");
  }
  let isDraining = false;
  const http = await serveHttp({ host, port: options.httpPort, registry, isReady: () => !isDraining, log });
  const ports = { http: http.port, grpc };
  process.send?.({ ports } satisfies Listening);
  log.info({ ports }, "started as gateway");

  await nextSignal();
  isDraining = true;
  log.info("draining");
  // Without a Service there is no other gateway, and the next can listen only when this one has ended.
  if (!outsideAddress) await Promise.race([gateway.drain(), nextSignal()]);
  gateway.close();
  http.close();
}
