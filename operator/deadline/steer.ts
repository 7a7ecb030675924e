// Rents angels for a deadline. Each report plans the rest of the transfer afresh, which corrects every earlier error.
import { formatRate } from "../../common/base/units.ts";
import { counted } from "../../common/base/wording.ts";
import type { Workload } from "./bound.ts";
import { estimate, type Measures, type Observation } from "./estimate.ts";
import type { Goal } from "./goal.ts";
import { ANGEL_START_MS, angelsFor, boundWith, LAST_MS, pacedBps, targetMs } from "./need.ts";
import { afterOpenMs } from "./open-time.ts";
import { outlookOf, type Outlook } from "./outlook.ts";

/** A pod that has not joined after a quarter of the time that is left, within these limits, is not counted on. */
const PATIENCE_MS = { least: 3 * ANGEL_START_MS, most: 180e3 };
/** An angel is removed once the others could have sent this much more than was needed, for `HOLD_MS` on end. */
const HEADROOM = 1.15;
const HOLD_MS = 60e3;
/** Angels that send less than this share of their rate are held back by the edges' links. */
const IDLE_USE = 0.5;
/** Angels are rented so long before the hours begin. */
const LEAD_MS = 60e3;

/** What `steer` keeps between reports. Losing it costs a few seconds of measurement. */
export interface SteeringMemory {
  readonly measures: Measures;
  /** Since when some pod that was asked for has not joined, and how many are no longer counted on. */
  readonly waitingSinceMs?: number | undefined;
  readonly stuckAngels: number;
  /** Since when fewer angels would have done. */
  readonly surplusSinceMs?: number | undefined;
}

export interface Steering {
  readonly angels: number;
  /** The rate at which each angel may send. */
  readonly angelBps: number;
  /** Why the number of angels changes, if it does. */
  readonly reason?: string | undefined;
  readonly outlook: Outlook;
  readonly memory: SteeringMemory;
}

export function steer(goal: Goal, seen: Observation, memory?: SteeringMemory): Steering {
  const { report, nowMs, angels: rented } = seen;
  const { min, max, uploadBps } = goal.angels;
  const { measures, lagMs, ...estimated } = estimate(goal, seen, memory?.measures);
  const { workload } = estimated;
  const sending = Math.min(rented, report.angels.length);
  const isComplete = report.edges > 0 && report.completeEdges >= report.edges;
  const hasWork = workload.edges > 0 && afterOpenMs(goal.hours, nowMs, 0) <= nowMs + LEAD_MS;
  // Edges that come after the deadline catch up from the many that have the files, which hurries nobody.
  const isCatchingUp = nowMs > (goal.deadlineMs ?? Infinity) && report.completeEdges >= workload.edges;
  const isPaced = goal.deadlineMs !== undefined && !isCatchingUp;
  const ms = isPaced ? targetMs(goal, nowMs - report.ageMs, nowMs, lagMs) : Infinity;

  const waiting = waitedFor(rented - sending, ms, nowMs, memory);
  const { stuckAngels } = waiting;
  const areAngelsIdle = sending > 0 && measures.angelUse < IDLE_USE;
  const angelsAt = (eachBps: number): number => angelsFor(workload, ms, eachBps, { sending, startMs: ANGEL_START_MS });
  const allowed = (count: number): number => Math.min(max, Math.max(min, count > 0 ? count + stuckAngels : 0));
  const neededAngels = angelsAt(uploadBps);
  const presentMs = boundWith(workload, uploadBps, { sending, starting: 0, startMs: 0 }).ms;
  const mayAdd = !areAngelsIdle && presentMs > LAST_MS;
  const least = mayAdd ? allowed(neededAngels) : Math.max(min, Math.min(rented, allowed(neededAngels)));
  const most = allowed(angelsAt(uploadBps / HEADROOM));

  // Edges are still rejoining a young registrar, so its report is no ground for removing angels at once.
  const isIdle = !hasWork && (isComplete || report.ageMs > HOLD_MS);
  const surplusSinceMs = rented > most ? (memory?.surplusSinceMs ?? nowMs) : undefined;
  const isSurplusOld = nowMs - (surplusSinceMs ?? nowMs) >= HOLD_MS || !isPaced;
  const kept = Math.min(max, isSurplusOld ? Math.min(rented, most) : rented);
  const angels = isIdle ? 0 : hasWork ? Math.max(least, kept) : Math.min(max, rented);

  const neededBps = isPaced ? pacedBps(workload, ms) : Infinity;
  const withAngels = (count: number, startMs: number): ReturnType<typeof boundWith> =>
    boundWith(workload, uploadBps * (areAngelsIdle ? measures.angelUse : 1), {
      sending: Math.min(count, sending),
      starting: areAngelsIdle ? 0 : Math.max(0, count - sending - stuckAngels),
      startMs,
    });
  const soonestMs = withAngels(hasWork ? angels : allowed(neededAngels), ANGEL_START_MS / 2).ms;
  const outlook = outlookOf(goal, {
    ...estimated,
    nowMs,
    isComplete,
    expectedMs: isPaced ? Math.max(soonestMs, Math.min(ms, withAngels(0, 0).ms)) : soonestMs,
    earliest: withAngels(isPaced ? max : min, 0),
    neededAngels,
    stuckAngels,
    areAngelsIdle,
    slowestName: report.slowest[0]?.name,
  });
  return {
    angels,
    angelBps: Math.ceil(Math.min(uploadBps, neededBps / Math.max(1, Math.min(angels, sending || angels)))),
    reason: angels === rented ? undefined : reasonFor(angels - rented, whyOf(goal, workload, isIdle, neededBps)),
    outlook,
    memory: { measures, ...waiting, surplusSinceMs: angels === rented ? surplusSinceMs : undefined },
  };
}

/** Keeps count of the pods that do not join. Their replacements get the same patience. */
function waitedFor(
  absent: number,
  leftMs: number,
  nowMs: number,
  memory: SteeringMemory | undefined,
): Pick<SteeringMemory, "waitingSinceMs" | "stuckAngels"> {
  const stuckAngels = Math.min(absent, memory?.stuckAngels ?? 0);
  if (absent === stuckAngels) return { stuckAngels };
  const waitingSinceMs = memory?.waitingSinceMs ?? nowMs;
  const patienceMs = Math.max(PATIENCE_MS.least, Math.min(PATIENCE_MS.most, leftMs / 4));
  return nowMs - waitingSinceMs < patienceMs ? { waitingSinceMs, stuckAngels } : { stuckAngels: absent };
}

function reasonFor(change: number, why: string): string {
  return `${change > 0 ? "Added" : "Removed"} ${counted(Math.abs(change), "angel")}: ${why}.`;
}

function whyOf({ angels }: Goal, { edges, swarmBps }: Workload, isIdle: boolean, neededBps: number): string {
  if (isIdle) return "no edge is receiving";
  const limits = `spec.angels allows ${angels.min} to ${angels.max}`;
  if (neededBps === Infinity) return `no deadline lies ahead, and ${limits}`;
  const own = `the source and ${counted(edges, "edge")} deliver ${formatRate(swarmBps)}`;
  return `${own}, the deadline needs ${neededBps > 0 ? formatRate(neededBps) : "no"} more, and ${limits}`;
}
