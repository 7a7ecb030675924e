// Arithmetic on the time in which a distribution's hours let edges transfer.
import { isWithinHours, minuteOfDay } from "../../common/model/hours.ts";
import type { DailyHours } from "../../proto/generated/halocast/v1/distribution.ts";

const MINUTE_MS = 60e3;
const MINUTES_A_DAY = 24 * 60;
/** So far ahead the calendar is followed. Beyond it, every day is taken to have the usual hours. */
const HORIZON_MS = 62 * MINUTES_A_DAY * MINUTE_MS;

/** How much of the time between two instants is within the hours. */
export function openMsBetween(hours: DailyHours | undefined, fromMs: number, toMs: number): number {
  if (!hours) return Math.max(0, toMs - fromMs);
  const endMs = Math.min(toMs, fromMs + HORIZON_MS);
  let openMs = (toMs - endMs) * openShare(hours);
  for (let atMs = fromMs; atMs < endMs;) {
    const nextMs = Math.min(endMs, nextChangeMs(hours, atMs));
    if (isWithinHours([hours], atMs)) openMs += nextMs - atMs;
    atMs = nextMs;
  }
  return openMs;
}

/** The instant at which this much time within the hours has passed. With none, it is the next open instant. */
export function afterOpenMs(hours: DailyHours | undefined, fromMs: number, openMs: number): number {
  if (!hours) return fromMs + openMs;
  let [atMs, leftMs] = [fromMs, openMs];
  while (atMs < fromMs + HORIZON_MS) {
    const nextMs = nextChangeMs(hours, atMs);
    if (isWithinHours([hours], atMs)) {
      if (leftMs <= nextMs - atMs) return atMs + leftMs;
      leftMs -= nextMs - atMs;
    }
    atMs = nextMs;
  }
  return atMs + leftMs / openShare(hours);
}

function openShare({ fromMinute, toMinute }: DailyHours): number {
  return minutesUntil(fromMinute, toMinute) / MINUTES_A_DAY;
}

/** The minutes until a clock next shows `to`: from 1 to a whole day. */
function minutesUntil(from: number, to: number): number {
  return ((to - from - 1 + MINUTES_A_DAY) % MINUTES_A_DAY) + 1;
}

/** The next instant at which the hours begin or end, or the zone's clocks change. */
function nextChangeMs({ fromMinute, toMinute, timeZone }: DailyHours, atMs: number): number {
  const startMs = Math.floor(atMs / MINUTE_MS) * MINUTE_MS;
  const minute = minuteOfDay(timeZone, startMs);
  const isSteady = (ahead: number): boolean =>
    minuteOfDay(timeZone, startMs + ahead * MINUTE_MS) === (minute + ahead) % MINUTES_A_DAY;
  let [steady, ahead] = [0, Math.min(minutesUntil(minute, fromMinute), minutesUntil(minute, toMinute))];
  if (isSteady(ahead)) return startMs + ahead * MINUTE_MS;
  while (ahead - steady > 1) {
    const middle = Math.floor((steady + ahead) / 2);
    if (isSteady(middle)) steady = middle;
    else ahead = middle;
  }
  return startMs + ahead * MINUTE_MS;
}
