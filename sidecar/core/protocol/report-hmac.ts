import { createHmac, timingSafeEqual } from "node:crypto";
import type { LinkReport } from "../../../proto/generated/halocast/v1/block.ts";
import { isAdverse } from "./link-scores.ts";

export const HMAC_BYTES = 16;

export type UnsignedReport = Omit<LinkReport, "hmac">;

/** Derives one session's key from the registrar's secret. */
export function hmacKeyOf(secret: Uint8Array, session: number): Uint8Array {
  return createHmac("sha256", secret).update(String(session)).digest();
}

/** A link report's HMAC tag. A leader smooths the figures, so the tag covers only whether they are adverse. */
export function hmacOf(report: UnsignedReport, key: Uint8Array): Uint8Array {
  const { suspect, witness, stripe, atMs } = report;
  const text = JSON.stringify([suspect, witness, stripe, atMs, isAdverse(report)]);
  return createHmac("sha256", key).update(text).digest().subarray(0, HMAC_BYTES);
}

export function hasValidHmac(report: LinkReport, key: Uint8Array): boolean {
  return report.hmac.length === HMAC_BYTES && timingSafeEqual(report.hmac, hmacOf(report, key));
}
