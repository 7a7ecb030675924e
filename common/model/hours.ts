import type { DailyHours } from "../../proto/generated/halocast/v1/distribution.ts";

const MINUTES_A_DAY = 24 * 60;
/** The most spans in a day. */
const MAX_SPANS = 24;

/** A format is slow to make, so there is one for each time zone. */
const formats = new Map<string, Intl.DateTimeFormat>();

/** Whether a time is in one of these spans of the day. With no spans, every time is. */
export function isWithinHours(hours: readonly DailyHours[], nowMs: number): boolean {
  return (
    hours.length === 0 ||
    hours.some(({ fromMinute, toMinute, timeZone }) => {
      const minute = minuteOfDay(timeZone, nowMs);
      return fromMinute < toMinute
        ? minute >= fromMinute && minute < toMinute
        : minute >= fromMinute || minute < toMinute;
    })
  );
}

/** Why hours from the wire cannot be used, if they cannot. */
export function hoursProblem(hours: readonly DailyHours[]): string | undefined {
  if (!Array.isArray(hours) || hours.length > MAX_SPANS) return `hours must be a list of up to ${MAX_SPANS}`;
  for (const { fromMinute, toMinute, timeZone } of hours as readonly DailyHours[]) {
    if (!(fromMinute < MINUTES_A_DAY && toMinute <= MINUTES_A_DAY)) return "hours must be within a day";
    try {
      minuteOfDay(timeZone, 0);
    } catch {
      return `this machine does not know the time zone ${JSON.stringify(timeZone.slice(0, 64))}`;
    }
  }
  return undefined;
}

/** The minutes since midnight on the clocks of a time zone. */
export function minuteOfDay(timeZone: string, nowMs: number): number {
  const format =
    formats.get(timeZone) ??
    new Intl.DateTimeFormat("en-GB", { timeStyle: "short", hourCycle: "h23", ...(timeZone && { timeZone }) });
  formats.set(timeZone, format);
  const [hour = 0, minute = 0] = format.format(nowMs).split(":").map(Number);
  return 60 * hour + minute;
}
