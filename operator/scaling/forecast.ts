import { framed } from "../../sidecar/overlay/block-size.ts";
import { expectedCube } from "../../sidecar/overlay/hypercube/capacity.ts";
import { lastChanceMs } from "../../sidecar/overlay/peer/repair.ts";
import { estimateTiming, maxHopsInTurn } from "../../sidecar/overlay/registrar/plan/timing.ts";
import { PARTS_A_SLOT, partsIn, quotasFor, slotsIn, streamsFor } from "../../sidecar/overlay/slots.ts";
import { bestStripes } from "../../sidecar/overlay/stripe-count.ts";
import type { TopologyName } from "../../sidecar/overlay/topologies.ts";
import { storeStreams } from "./break-even.ts";
import { costsOf, totalOf, type Usage } from "./ledger.ts";
import { eachKind, isSameFleet, type Fleet, type Limits } from "./limits.ts";
import { cloudSlots, rootsNeeded } from "./reach.ts";
import { decideWithStandby } from "./standby.ts";
import type { Swarm } from "./swarm.ts";
import type { Limit } from "./thresholds.ts";

/** The one-way delay between two sites on one continent. */
export const USUAL_DELAY_MS = 30;
/** The source and the store. */
export const STANDING_PODS = 2;

/** An event that has not begun. All of its edges are alike. */
export interface Prospect {
  readonly edges: number;
  readonly uploadBps: number;
  /** Without framing. */
  readonly bitrateBps: number;
  readonly latencyMs: number;
  readonly topology: TopologyName;
  /** 0 for the count that the registrar would choose. */
  readonly stripes: number;
  readonly delayMs: number;
  readonly hasBucket: boolean;
}

export interface Forecast {
  readonly stripes: number;
  readonly cube: Swarm["cube"];
  readonly maxHops: number;
  readonly fleet: Fleet;
  readonly limit: Limit | undefined;
  /** In whole streams: what the cloud sends to edges, the store's part of that, and what nobody can send. */
  readonly streams: { readonly cloud: number; readonly store: number; readonly missing: number };
  /** The least that any scheme could send, in whole streams. */
  readonly floor: number;
  readonly hour: Usage;
}

type Overlay = Omit<Swarm, "working" | "costPerHour">;

/** Where scaling would come to rest, by the same thresholds and the same model of reach. */
export function forecast(prospect: Prospect, limits: Limits): Forecast {
  const overlay = overlayOf(prospect);
  const none = eachKind(() => 0);
  let fleet = eachKind((kind) => limits.pods[kind].min);
  for (;;) {
    const state = stateWith(fleet, overlay, prospect, limits);
    const swarm = { ...overlay, working: fleet, costPerHour: totalOf(costsOf(state.hour, limits.prices)) };
    const calibration = { corrections: [], kindOfSwarm: "" };
    const decision = decideWithStandby(none, { swarm, fleet, limits, calibration });
    if (decision.action !== "Add" || isSameFleet(decision.fleet, fleet)) {
      const { edges, uploadBps, bitrateBps } = prospect;
      const floor = Math.max(1, edges - (edges * uploadBps) / bitrateBps);
      const { stripes, cube, maxHops } = overlay;
      return { stripes, cube, maxHops, fleet, limit: decision.limit, floor, ...state };
    }
    fleet = decision.fleet;
  }
}

/** The upload that an edge needs for a vertex of a hypercube, rounded up to 10 kbit/s. */
export function leastVertexBps({ bitrateBps }: Prospect): number {
  return 1e4 * Math.ceil(1 / streamsFor(1e4, framed(bitrateBps).bitrateBps));
}

function overlayOf({ edges, uploadBps, latencyMs, delayMs, ...prospect }: Prospect): Overlay {
  const { bitrateBps, blocksPerSecond } = framed(prospect.bitrateBps);
  const uploads = new Map([[uploadBps, edges]]);
  const stripes = prospect.stripes || bestStripes({ uploads, bitrateBps, blocksPerSecond, latencyMs });
  const streams = streamsFor(uploadBps, bitrateBps);
  const quotas = quotasFor(slotsIn(streams, stripes), stripes);
  const copyMs = uploadBps > 0 ? (1000 * bitrateBps) / blocksPerSecond / uploadBps : 0;
  // A hop waits for some copies of other blocks. So does a request to the store.
  const measured = (copies: number): Parameters<typeof estimateTiming>[1] => [
    {
      rootDelayMs: 2 * delayMs + 1000 / blocksPerSecond,
      hopMs: delayMs + copies * copyMs,
      firstTurnMs: delayMs + copies * copyMs,
      lastChanceMs: lastChanceMs(latencyMs, 2 * delayMs + copies * copyMs),
    },
  ];
  const limits = {
    // A tree's hop is planned near its worst, after all other children; a cube's first child waits for about one.
    inTrees: estimateTiming(latencyMs, measured(quotas[0] ?? 0)).maxHops,
    inTurn: maxHopsInTurn(latencyMs, measured(2)),
    latencyMs,
  };
  const cube = prospect.topology === "Hypercube" ? expectedCube(edges, streams, stripes, limits) : undefined;
  const inTrees = edges - (cube?.vertices ?? 0);
  const maxHops = cube && inTrees === 0 ? limits.inTurn : limits.inTrees;
  const patched = maxHops > 1 ? Math.floor((inTrees * partsIn(streams, stripes)) / PARTS_A_SLOT) : 0;
  const fanOuts = quotas.map((children) => ({ children, count: inTrees }));
  const unknown = { depth: 0, unserved: 0, continuity: undefined };
  return { edges, bitrateBps, blocksPerSecond, stripes, fanOuts, patched, cube, maxHops, ...unknown };
}

function stateWith(
  fleet: Fleet,
  overlay: Overlay,
  prospect: Prospect,
  limits: Limits,
): Pick<Forecast, "streams" | "hour"> {
  const { edges, stripes, blocksPerSecond } = overlay;
  const needed = rootsNeeded(overlay) / stripes;
  const unserved = Math.max(0, needed - cloudSlots(overlay, fleet, limits) / stripes);
  const store = Math.min(unserved, storeStreams(overlay.bitrateBps, limits));
  const streams = { cloud: needed - unserved + store, store, missing: unserved - store };
  const streamBytes = (prospect.bitrateBps / 8) * 3600;
  const hour = {
    hours: 1,
    podHours: STANDING_PODS + fleet.angel + fleet.helper,
    cloudBytes: streams.cloud * streamBytes,
    storeBlocks: store * blocksPerSecond * 3600,
    bucketWrites: prospect.hasBucket ? blocksPerSecond * 3600 : 0,
    neededBytes: edges * streamBytes,
  };
  return { streams, hour };
}
