import type { MetricDefinition } from "../../common/process/metric-table.ts";

/** What becomes of a connection to a gateway. */
const OUTCOMES = ["passed", "not_halocast", "bad_route", "unreachable", "flood", "slow", "full"] as const;

export type Outcome = (typeof OUTCOMES)[number];

export const GATEWAY_METRICS = {
  open: {
    name: "halocast_gateway_open_connections",
    type: "gauge",
    help: "The connections that the gateway is passing on.",
  },
  connections: {
    name: "halocast_gateway_connections_total",
    type: "counter",
    help: "Connections by what became of them. unreachable means that the pod did not answer, and full that the gateway had no room.",
    labels: { outcome: OUTCOMES },
  },
  bytes: {
    name: "halocast_gateway_bytes_total",
    type: "counter",
    help: "Bytes passed on, with those of TLS and gRPC.",
    labels: { to: ["edge", "cloud"] },
  },
} satisfies Record<string, MetricDefinition>;
