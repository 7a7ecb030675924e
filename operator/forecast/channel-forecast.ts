import { MAX_PEERS } from "../../common/model/channel-limits.ts";
import { limitsOf } from "../api/scaling-limits.ts";
import type { ChannelSpec } from "../api/schema.ts";
import type { Audience } from "./audience.ts";
import { forecastScaling, FIXED_PODS, type ScalingForecast } from "./forecast.ts";
import { forecastInputsOf, type ForecastInputs } from "./inputs.ts";
import { fieldsToRaise } from "./raised-limits.ts";

/** What a spec would do for an audience. `halocast plan` prints it, and `scaling.schedule` acts on it. */
export interface ChannelForecast extends ScalingForecast {
  readonly inputs: ForecastInputs;
  /** The edges and the cloud pods together. */
  readonly peers: number;
  /** The edges beyond what one source holds beside the cloud pods. The forecast counts them all the same. */
  readonly refusedEdges: number;
  /** The fields to raise so that no limit binds, with their new values. Empty if none binds, or none would do. */
  readonly raise: Readonly<Record<string, string | number>>;
}

export function forecastChannel(spec: ChannelSpec, audience: Audience, delayMs?: number): ChannelForecast {
  const [inputs, limits] = [forecastInputsOf(spec, audience, delayMs), limitsOf(spec)];
  const expected = forecastScaling(inputs, limits);
  const raise = expected.limit ? fieldsToRaise(inputs, limits) : {};
  const peers = audience.edges + FIXED_PODS + (inputs.portals ?? 0) + expected.fleet.angel + expected.fleet.helper;
  const refusedEdges = Math.max(0, peers - MAX_PEERS);
  return { ...expected, inputs, peers, refusedEdges, raise };
}
