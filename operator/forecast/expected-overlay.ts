import { framed } from "../../common/model/block-size.ts";
import { MOST_LENDER_HOPS, MOST_LENT } from "../../common/model/demand.ts";
import { lastChanceMs } from "../../common/model/peer-timing.ts";
import { eachNat, NATS, unreachableOf, type Nat } from "../../common/model/reachability.ts";
import { PARTS_A_SLOT, partsIn, quotasFor, slotsIn, streamsFor } from "../../common/model/slots.ts";
import { bestStripes } from "../../common/model/stripe-count.ts";
import { estimateTiming, maxHopsInTurn } from "../../common/model/timing.ts";
import type { HopLimits } from "../../topologies/contract/topology.ts";
import { descriptorOf } from "../../topologies/index.ts";
import { siteCount } from "../api/schedule.ts";
import { edgeSlots } from "../scaling/reach.ts";
import type { Swarm } from "../scaling/swarm.ts";
import { nodesOf, type NodeGroup } from "./audience.ts";
import type { ForecastInputs } from "./inputs.ts";

export type Overlay = Omit<Swarm, "working" | "costPerHour">;

/** The overlay that the registrar would report for an event, worked out by the registrar's own rules. */
export function expectedOverlay(inputs: ForecastInputs): Overlay {
  const { edges, uploadBps, latencyMs } = inputs;
  const { bitrateBps, blocksPerSecond } = framed(inputs.bitrateBps);
  const uploads = new Map([[uploadBps, edges]]);
  const stripes = inputs.stripes || bestStripes({ uploads, bitrateBps, blocksPerSecond, latencyMs });
  const nodes = nodesOf(inputs, streamsFor(uploadBps, bitrateBps));
  const quotasOf = ({ streams }: NodeGroup): number[] => quotasFor(slotsIn(streams, stripes), stripes);
  const limits = hopLimits(inputs, Math.max(...nodes.map((group) => quotasOf(group)[0] ?? 0)));

  const { cube, vertices: inCube = [] } =
    descriptorOf(inputs.topology).cubeModel?.forecast(nodes, stripes, limits) ?? {};
  const inTrees = nodes.map((group, index) => {
    const vertices = inCube[index] ?? 0;
    return { ...group, vertices, count: group.count - vertices };
  });
  const maxHops = total(inTrees, ({ count }) => count) === 0 ? limits.inTurn : limits.inTrees;
  const subStripedOf = ({ count, streams }: NodeGroup): number =>
    maxHops > 1 ? Math.floor((count * partsIn(streams, stripes)) / PARTS_A_SLOT) : 0;

  const [supply, demand] = [eachNat(() => 0), eachNat(() => 0)];
  const lentPerVertex = cube ? total(cube.lent, (slots) => slots) / cube.vertices : 0;
  for (const group of inTrees) {
    const { nat, count, streams, streamsOnLan, vertices } = group;
    const onLan = nat === "symmetric" ? count * slotsIn(streamsOnLan, stripes) : 0;
    const own = count * slotsIn(streams, stripes) + subStripedOf(group);
    supply[nat] += own - onLan + Math.round(vertices * lentPerVertex);
    demand[nat] += count * stripes - onLan;
  }

  const withinSites = (edges - total(nodes, ({ count }) => count)) * stripes;
  const overlay = {
    edges,
    bitrateBps,
    blocksPerSecond,
    stripes,
    fanOuts: inTrees.flatMap((group) => quotasOf(group).map((children) => ({ children, count: group.count }))),
    subStriped: total(inTrees, subStripedOf) + withinSites,
    unreachable: unusedSlots(supply, demand, cube ? 0 : stripes),
    cube,
    maxHops,
    depth: 0,
    unserved: 0,
    continuity: undefined,
  };
  return { ...overlay, subStriped: overlay.subStriped + lentSlots(inputs, overlay) };
}

/** The cloud's feeds that lenders would save. A loan saves all its children's feeds but the one that it takes itself. */
function lentSlots({ lenders = 0, uploadBps, sites }: ForecastInputs, overlay: Overlay): number {
  const { edges, stripes, bitrateBps, subStriped, maxHops } = overlay;
  const cloudFeeds = Math.max(stripes, edges * stripes - edgeSlots(overlay) - subStriped);
  const slots = slotsIn(streamsFor(uploadBps, bitrateBps), stripes);
  const children = Math.min(slots, Math.floor(cloudFeeds / stripes));
  if (children < 2 || maxHops < 2) return 0;
  // Where some sites are behind symmetric NATs, the feeds are theirs, and only a public lender reaches them.
  const reachable = sites?.symmetric ? Math.floor((lenders * (sites.public ?? 0)) / siteCount(sites)) : lenders;
  const loansEach = Math.min(Math.floor(slots / children), Math.max(1, Math.floor(MOST_LENT * stripes)));
  const leastFeeds = Math.max(stripes, Math.ceil(cloudFeeds / children ** Math.min(MOST_LENDER_HOPS, maxHops - 1)));
  return Math.min(reachable * loansEach * (children - 1), cloudFeeds - leastFeeds);
}

/**
 * The slots that NATs keep from those who need them. Symmetric sites can pass their copies only to public nodes, and
 * seldom do, so the other nodes need `rootSlots` from the cloud even when the cloud already feeds symmetric sites.
 */
function unusedSlots(supply: Record<Nat, number>, demand: Record<Nat, number>, rootSlots: number): number {
  const unreachable = unreachableOf(supply, demand);
  if (demand.symmetric === 0) return unreachable;
  const mostUsed = Math.max(0, demand.public + demand.cone + demand.routed - rootSlots) + supply.public;
  return Math.max(unreachable, total(NATS, (nat) => supply[nat]) - mostUsed);
}

function hopLimits({ uploadBps, latencyMs, delayMs, ...inputs }: ForecastInputs, fanOut: number): HopLimits {
  const { bitrateBps, blocksPerSecond } = framed(inputs.bitrateBps);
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
  return {
    // A tree's hop is planned near its worst, after all other children; a cube's first child waits for about one.
    inTrees: estimateTiming(latencyMs, measured(fanOut)).maxHops,
    inTurn: maxHopsInTurn(latencyMs, measured(2)),
    latencyMs,
  };
}

function total<Item>(items: readonly Item[], amountOf: (item: Item) => number): number {
  return items.reduce((sum, item) => sum + amountOf(item), 0);
}
