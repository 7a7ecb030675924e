import type { Decision } from "./thresholds.ts";

const FIRST_WAIT_PERIODS = 2;
const LONGEST_WAIT_PERIODS = 128;
/** The periods after a removal within which a new need for a pod shows that the removal was a mistake. */
const REGRET_PERIODS = 12;

/** When scaling last acted, and how long a surplus must last before a pod is removed. */
export interface Pacing {
  readonly decidedAtMs: number;
  readonly removedAtMs: number;
  /** The periods in a row that have called for a removal, and how many must. */
  readonly surplusPeriods: number;
  readonly waitPeriods: number;
}

export function startPacing(nowMs: number): Pacing {
  return { decidedAtMs: nowMs, removedAtMs: -Infinity, surplusPeriods: 0, waitPeriods: FIRST_WAIT_PERIODS };
}

export function isDue(pacing: Pacing, periodMs: number, nowMs: number): boolean {
  return nowMs - pacing.decidedAtMs >= periodMs;
}

/** Says whether to act on a decision. Adding is urgent, but a surplus must last, and longer after each false one. */
export function pace(
  pacing: Pacing,
  action: Decision["action"],
  periodMs: number,
  nowMs: number,
): { pacing: Pacing; act: boolean } {
  const next = { ...pacing, decidedAtMs: nowMs, surplusPeriods: 0 };
  if (action === "Hold") return { pacing: next, act: false };
  if (action === "Add") {
    const regretted = nowMs - pacing.removedAtMs <= REGRET_PERIODS * periodMs;
    if (!regretted) return { pacing: next, act: true };
    const waitPeriods = Math.min(LONGEST_WAIT_PERIODS, 2 * pacing.waitPeriods);
    return { pacing: { ...next, waitPeriods, removedAtMs: -Infinity }, act: true };
  }
  const surplusPeriods = pacing.surplusPeriods + 1;
  if (surplusPeriods < pacing.waitPeriods) return { pacing: { ...next, surplusPeriods }, act: false };
  const lastRemovalHeld = pacing.removedAtMs !== -Infinity;
  const waitPeriods = lastRemovalHeld ? FIRST_WAIT_PERIODS : pacing.waitPeriods;
  return { pacing: { ...next, waitPeriods, removedAtMs: nowMs }, act: true };
}
