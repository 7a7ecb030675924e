import type { TopologyName } from "../../topologies/index.ts";
import type { ChannelSpec } from "../api/schema.ts";
import { parseRateBps, parseDurationMs } from "../../common/base/units.ts";
import { gatewayReplicasOf, ownGatewayOf } from "../api/outside.ts";
import { firstUploadBps } from "../../common/model/upload.ts";
import type { Audience } from "./audience.ts";

/** The one-way delay between two sites on one continent. */
export const USUAL_DELAY_MS = 30;

/** An audience and the stream that it will watch, in numbers. All of its edges have the same upload. */
export interface ForecastInputs extends Audience {
  readonly uploadBps: number;
  /** The stream's rate without framing. */
  readonly bitrateBps: number;
  readonly latencyMs: number;
  readonly topology: TopologyName;
  /** The count of stripes, or 0 for the count that the registrar would choose. */
  readonly stripes: number;
  readonly delayMs: number;
  readonly hasBucket: boolean;
  /** The sources beside the active one. Each costs a pod, and feeds no edge. */
  readonly standbySources?: number;
  /** The portal's pods. Each costs a pod, and feeds no edge. */
  readonly portals?: number;
  /** The idle edges that may lend their upload. They are not among `edges`. */
  readonly lenders?: number;
  /** The pods of the channel's own gateway. Each costs a pod, and is no peer. */
  readonly gateways?: number;
}

export function forecastInputsOf(
  spec: ChannelSpec,
  { edges, sites }: Audience,
  delayMs = USUAL_DELAY_MS,
): ForecastInputs {
  const outside = spec.edge.pool === undefined ? ownGatewayOf(spec) : undefined;
  return {
    edges,
    sites,
    uploadBps: firstUploadBps(spec.edge.upload),
    bitrateBps: parseRateBps(spec.source.bitrate),
    latencyMs: parseDurationMs(spec.qos.latency),
    topology: spec.overlay.topology,
    stripes: spec.overlay.stripes ?? 0,
    delayMs,
    hasBucket: spec.store.bucket !== undefined,
    standbySources: spec.source.replicas - 1,
    portals: spec.portal?.replicas ?? 0,
    gateways: outside ? gatewayReplicasOf(outside) : 0,
  };
}
