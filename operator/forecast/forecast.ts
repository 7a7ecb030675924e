import { framed } from "../../common/model/block-size.ts";
import { MAX_OUTSIDE_PORTS } from "../../common/model/channel-limits.ts";
import { streamsFor } from "../../common/model/slots.ts";
import { storeStreams } from "../scaling/break-even.ts";
import { UNCALIBRATED } from "../scaling/calibration.ts";
import { costsOf, totalOf, type Usage } from "../scaling/costs.ts";
import { decide } from "../scaling/decide.ts";
import { eachKind, isSameSize, type FleetSize, type Limits, withPodLimits } from "../scaling/limits.ts";
import { cloudSlots, edgeSlots, rootsNeeded } from "../scaling/reach.ts";
import type { Swarm } from "../scaling/swarm.ts";
import type { Decision, Limit, Situation } from "../scaling/thresholds.ts";
import type { Audience } from "./audience.ts";
import { expectedOverlay, type Overlay } from "./expected-overlay.ts";
import type { ForecastInputs } from "./inputs.ts";

/** The cloud pods that every channel has: one source and the store. */
export const FIXED_PODS = 2;

export interface ScalingForecast {
  readonly stripes: number;
  readonly cube: Swarm["cube"];
  readonly maxHops: number;
  readonly fleet: FleetSize;
  readonly limit: Limit | undefined;
  /** In whole streams: what the cloud sends to edges, the store's part of that, and what nobody can send. */
  readonly streams: { readonly cloud: number; readonly store: number; readonly missing: number };
  /** The least that any scheme could send if there were no NAT, in whole streams. */
  readonly floor: number;
  readonly hour: Usage;
}

/** Forecasts where scaling would come to rest, by running the operator's own decisions until none adds a pod. */
export function forecastScaling(inputs: ForecastInputs, stated: Limits): ScalingForecast {
  const overlay = expectedOverlay(inputs);
  const limits = withPodLimits(stated, ({ min, max }) => ({
    max: Math.max(min, Math.min(max, mostUsefulPods(inputs))),
  }));

  let fleet = eachKind((kind) => limits.pods[kind].min);
  for (;;) {
    const state = stateWith(fleet, overlay, inputs, limits);
    const swarm = { ...overlay, working: fleet, costPerHour: totalOf(costsOf(state.hour, limits.prices)) };
    const decision = nextDecision({ swarm, fleet, limits, calibration: UNCALIBRATED });
    if (decision.action !== "Add" || isSameSize(decision.fleet, fleet)) {
      const { edges, lenders = 0, uploadBps, bitrateBps } = inputs;
      const floor = Math.max(1, edges - ((edges + lenders) * uploadBps) / bitrateBps);
      const { stripes, cube, maxHops } = overlay;
      return { stripes, cube, maxHops, fleet, limit: decision.limit, floor, ...state };
    }
    fleet = decision.fleet;
  }
}

/**
 * Takes one decision of the forecast. CLive adds one pod a decision, yet prices the whole way to `max` each time, which
 * is quadratic. So it first gets room for one more pod of each kind, and full room only if it declines that.
 */
function nextDecision(situation: Situation): Decision {
  const { fleet, limits } = situation;
  if (limits.policy === "CLive") {
    const oneMore = withPodLimits(limits, ({ max }, kind) => ({ max: Math.min(max, fleet[kind] + 1) }));
    const step = decide({ ...situation, limits: oneMore });
    if (step.action === "Add" && !isSameSize(step.fleet, fleet)) return step;
  }
  return decide(situation);
}

/** The upload that an edge needs to send one whole stream, rounded up to 10 kbit/s. */
export function oneStreamUploadBps({ bitrateBps }: ForecastInputs): number {
  return 1e4 * Math.ceil(1 / streamsFor(1e4, framed(bitrateBps).bitrateBps));
}

/** How many pods of a kind can serve an audience. An edge behind NAT cannot reach a pod that has no outside port. */
export function mostUsefulPods({ sites }: Audience): number {
  return sites?.cone || sites?.symmetric ? MAX_OUTSIDE_PORTS : Infinity;
}

function stateWith(
  fleet: FleetSize,
  overlay: Overlay,
  inputs: ForecastInputs,
  limits: Limits,
): Pick<ScalingForecast, "streams" | "hour"> {
  const { edges, stripes, blocksPerSecond } = overlay;
  // The cloud must feed enough roots for the deadline, and also all that the edges' reachable upload cannot.
  const needed = Math.max(rootsNeeded(overlay), edges * stripes - edgeSlots(overlay) - overlay.subStriped) / stripes;
  const unserved = Math.max(0, needed - cloudSlots(overlay, fleet, limits) / stripes);
  const store = Math.min(unserved, storeStreams(overlay.bitrateBps, limits));
  const streams = { cloud: needed - unserved + store, store, missing: unserved - store };
  const streamBytes = (inputs.bitrateBps / 8) * 3600;
  const hour = {
    hours: 1,
    podHours:
      FIXED_PODS +
      (inputs.standbySources ?? 0) +
      (inputs.portals ?? 0) +
      (inputs.gateways ?? 0) +
      fleet.angel +
      fleet.helper,
    cloudBytes: streams.cloud * streamBytes,
    storeBlocks: store * blocksPerSecond * 3600,
    bucketWrites: inputs.hasBucket ? blocksPerSecond * 3600 : 0,
    neededBytes: edges * streamBytes,
  };
  return { streams, hour };
}
