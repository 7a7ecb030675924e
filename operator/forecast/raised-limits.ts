import { formatRate } from "../../common/base/units.ts";
import { MAX_PODS } from "../../common/model/channel-limits.ts";
import { costsOf, totalOf } from "../scaling/costs.ts";
import { type Limits, type PodKind, withPodLimits, type PodLimits } from "../scaling/limits.ts";
import { forecastScaling, mostUsefulPods, type ScalingForecast } from "./forecast.ts";
import type { ForecastInputs } from "./inputs.ts";

/** The highest upload that a spec may give a pod. */
const MAX_UPLOAD_BPS = 100e9;

/** The fields to raise so that no limit binds, with their new values. It is empty if no spec could allow that. */
export function fieldsToRaise(inputs: ForecastInputs, stated: Limits): Record<string, string | number> {
  const raised = raisedLimits(inputs, stated) ?? stated;
  const before = fieldsOf(stated);
  return Object.fromEntries(Object.entries(fieldsOf(raised)).filter(([field, value]) => value !== before[field]));
}

function fieldsOf({ pods: { angel, helper }, prices }: Limits): Record<string, string | number> {
  return {
    "spec.angels.max": angel.max,
    "spec.angels.upload": formatRate(angel.uploadBps),
    "spec.helpers.max": helper.max,
    "spec.helpers.upload": formatRate(helper.uploadBps),
    "spec.cost.maxPerHour": prices.maxPerHour ?? Infinity,
  };
}

/**
 * Limits under which scaling gets all the pods that an event needs, or nothing if no spec could allow that. It lifts
 * whichever limit binds until none does, and then lowers each count and the cost to what the forecast uses.
 */
function raisedLimits(inputs: ForecastInputs, stated: Limits): Limits | undefined {
  const mostPods = Math.min(MAX_PODS, mostUsefulPods(inputs));
  let limits = withMaxCost(stated, undefined);
  let outcome: ScalingForecast;
  while ((outcome = forecastScaling(inputs, limits)).limit) {
    const { kind, reason } = outcome.limit;
    const { max, uploadBps } = limits.pods[kind];
    if (reason === "MaxPods" && max < mostPods) limits = withPods(limits, kind, { max: mostPods });
    else if (uploadBps === MAX_UPLOAD_BPS) return undefined;
    else limits = withPods(limits, kind, { uploadBps: Math.min(MAX_UPLOAD_BPS, roundedUp(2 * uploadBps)) });
  }
  const { fleet } = outcome;
  limits = withPodLimits(limits, (_pods, kind) => ({ max: Math.max(stated.pods[kind].max, fleet[kind]) }));
  if (stated.prices.maxPerHour === undefined) return limits;

  // Scaling estimates the cost of a fleet before it has one, and may come out a little above the forecast.
  const perHour = roundedUp(totalOf(costsOf(outcome.hour, stated.prices)));
  limits = withMaxCost(limits, Math.max(stated.prices.maxPerHour, perHour));
  while (forecastScaling(inputs, limits).limit?.reason === "MaxCost")
    limits = withMaxCost(limits, roundedUp(1.01 * (limits.prices.maxPerHour || 0.01)));
  return limits;
}

function withPods(limits: Limits, kind: PodKind, change: Partial<PodLimits>): Limits {
  return { ...limits, pods: { ...limits.pods, [kind]: { ...limits.pods[kind], ...change } } };
}

function withMaxCost(limits: Limits, maxPerHour: number | undefined): Limits {
  return { ...limits, prices: { ...limits.prices, maxPerHour } };
}

/** Rounds up to two significant figures, as someone would write the value in a manifest. */
function roundedUp(value: number): number {
  if (value === 0) return 0;
  const unit = 10 ** (Math.floor(Math.log10(value)) - 1);
  return Number((Math.ceil(value / unit) * unit).toPrecision(2));
}
