import type { IncomingHttpHeaders } from "node:http";

/**
 * The wait that an answer's Retry-After header asks for, if it has a valid one. The header is seconds or a date
 * (RFC 9110, 10.2.3). A date is compared with the answer's own Date where it has one, since the two clocks may differ.
 */
export function retryAfterMs(headers: IncomingHttpHeaders, nowMs: number): number | undefined {
  const { "retry-after": text = "", date = "" } = headers;
  const waitMs = /^\d+(\.\d+)?$/.test(text) ? 1000 * Number(text) : Date.parse(text) - (Date.parse(date) || nowMs);
  return Number.isNaN(waitMs) ? undefined : Math.max(0, waitMs);
}
