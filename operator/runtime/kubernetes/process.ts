import { Gauge, Registry } from "prom-client";
import { collectProcessMetrics } from "../../../sidecar/metric-table.ts";
import { serveHttp } from "../../../sidecar/roles/http-server.ts";
import { newLog, nextSignal } from "../../../sidecar/roles/process.ts";
import { Operator, type OperatorOptions } from "./operator.ts";

/** Makes this process the operator, until it is told to stop. */
export async function runOperator(options: OperatorOptions & { httpPort: number }): Promise<void> {
  const log = newLog({ role: "operator" });
  const operator = new Operator(options, log);
  const registry = new Registry();
  registry.setDefaultLabels({ role: "operator" });
  collectProcessMetrics(registry);
  const channels: Gauge = new Gauge({
    name: "halocast_channels",
    help: "The StreamChannels that the operator manages.",
    registers: [registry],
    collect: () => channels.set(operator.channels),
  });
  const http = await serveHttp({
    host: undefined,
    port: options.httpPort,
    registry,
    isReady: () => operator.ready,
    log,
  });
  log.info({ image: options.image, port: http.port }, "started as operator");

  await nextSignal();
  await operator.stop();
  http.close();
}
