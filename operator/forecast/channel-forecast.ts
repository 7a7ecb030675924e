import { MAX_PEERS } from "../../common/model/channel-limits.ts";
import { limitsOf } from "../api/scaling-limits.ts";
import type { ChannelSpec } from "../api/schema.ts";
import type { Audience, Viewing } from "./audience.ts";
import { forecastScaling, FIXED_PODS, type ScalingForecast } from "./forecast.ts";
import { forecastInputsOf, type ForecastInputs } from "./inputs.ts";
import { fieldsToRaise } from "./raised-limits.ts";
import { forecastRenditions, meanBitrateOf } from "./renditions.ts";

/** What a spec would do for an audience. `halocast plan` prints it, and `scaling.schedule` acts on it. */
export interface ChannelForecast extends ScalingForecast {
  /** Its `edges` are those that watch. */
  readonly inputs: ForecastInputs;
  /** All edges, the idle ones included. */
  readonly edges: number;
  /** The edges and the cloud pods together. */
  readonly peers: number;
  /** The edges beyond what one source holds beside the cloud pods. The forecast counts them all the same. */
  readonly refusedEdges: number;
  /** The fields to raise so that no limit binds, with their new values. Empty if none binds, or none would do. */
  readonly raise: Readonly<Record<string, string | number>>;
}

export function forecastChannel(spec: ChannelSpec, audience: Audience & Viewing, delayMs?: number): ChannelForecast {
  const { watchedShare = 1, renditions, mayLend } = audience;
  const edges = Math.max(1, Math.round(watchedShare * audience.edges));
  const inputs = {
    ...forecastInputsOf(spec, { edges, sites: audience.sites }, delayMs),
    ...(mayLend && { lenders: audience.edges - edges }),
    ...(renditions && { bitrateBps: meanBitrateOf(renditions) }),
  };
  const limits = limitsOf(spec);
  const expected = renditions ? forecastRenditions(inputs, renditions, limits) : forecastScaling(inputs, limits);
  const raise = expected.limit ? fieldsToRaise(inputs, limits) : {};
  const peers = audience.edges + FIXED_PODS + (inputs.portals ?? 0) + expected.fleet.angel + expected.fleet.helper;
  const refusedEdges = Math.max(0, peers - MAX_PEERS);
  return { ...expected, inputs, edges: audience.edges, peers, refusedEdges, raise };
}
