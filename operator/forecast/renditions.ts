import { eachKind, withPodLimits, type Limits } from "../scaling/limits.ts";
import type { Viewing } from "./audience.ts";
import { forecastScaling, type ScalingForecast } from "./forecast.ts";
import type { ForecastInputs } from "./inputs.ts";

type Renditions = NonNullable<Viewing["renditions"]>;

/** The rate that a watching edge takes on average. */
export function meanBitrateOf(renditions: Renditions): number {
  return renditions.reduce((sum, { bitrateBps, share }) => sum + bitrateBps * share, 0);
}

/**
 * Forecasts a ladder, in which each rendition is a swarm of its own. The cloud pods serve them all, and each swarm has a
 * part of their upload by its bitrate. The result's streams are of `inputs.bitrateBps`, and its overlay is the busiest.
 */
export function forecastRenditions(inputs: ForecastInputs, renditions: Renditions, limits: Limits): ScalingForecast {
  const ladderBps = renditions.reduce((sum, { bitrateBps }) => sum + bitrateBps, 0);
  const swarms = renditions
    .map(({ bitrateBps, share }) => ({
      inputs: {
        ...inputs,
        bitrateBps,
        edges: share * inputs.edges,
        lenders: Math.floor(share * (inputs.lenders ?? 0)),
      },
      limits: partOf(limits, bitrateBps / ladderBps),
    }))
    .filter((swarm) => swarm.inputs.edges > 0)
    .sort((a, b) => b.inputs.edges - a.inputs.edges);
  const forecast = (swarm: (typeof swarms)[number], within: Limits): ScalingForecast =>
    forecastScaling({ ...swarm.inputs, edges: Math.max(1, Math.round(swarm.inputs.edges)) }, within);

  const alone = swarms.map((swarm) => forecast(swarm, swarm.limits));
  const fleet = eachKind((kind) => Math.max(...alone.map((one) => one.fleet[kind])));
  const together = swarms.map((swarm) => ({
    ...forecast(
      swarm,
      withPodLimits(swarm.limits, (_, kind) => ({ min: fleet[kind], max: fleet[kind] })),
    ),
    weight: swarm.inputs.bitrateBps / inputs.bitrateBps,
  }));
  const sum = (amountOf: (one: (typeof together)[number]) => number): number =>
    together.reduce((total, one) => total + amountOf(one), 0);
  const streams = (field: keyof ScalingForecast["streams"]): number => sum((one) => one.weight * one.streams[field]);
  const busiest = together[0] as ScalingForecast;
  return {
    ...busiest,
    limit: alone.find(({ limit }) => limit)?.limit,
    streams: { cloud: streams("cloud"), store: streams("store"), missing: streams("missing") },
    floor: sum(({ weight, floor }) => weight * floor),
    hour: {
      ...busiest.hour,
      cloudBytes: sum(({ hour }) => hour.cloudBytes),
      storeBlocks: sum(({ hour }) => hour.storeBlocks),
      bucketWrites: sum(({ hour }) => hour.bucketWrites),
      neededBytes: sum(({ hour }) => hour.neededBytes),
    },
  };
}

function partOf(limits: Limits, share: number): Limits {
  return {
    ...withPodLimits(limits, ({ uploadBps }) => ({ uploadBps: share * uploadBps })),
    sourceUploadBps: share * limits.sourceUploadBps,
    storeUploadBps: share * limits.storeUploadBps,
  };
}
