import type { DistributionWelcome } from "../../../proto/generated/halocast/v1/distribution.ts";
import { trustedNowMs } from "../../../common/identity/trusted-clock.ts";
import { isWithinHours } from "../../../common/model/hours.ts";
import { AUTO_UPLOAD_BPS } from "../../../common/model/upload.ts";
import type { Leftover } from "../../core/distribution/leftover.ts";
import type { Allowances } from "../../core/transfer/inputs.ts";

/** How often the hours are looked up. The peer asks for every piece. */
const HOURS_MS = 1000;

/**
 * One transfer's part of what live streams leave, until the signal aborts. It may send nothing before its welcome.
 * `measuredBps` is the upload that the channels have measured, which bounds a measured upload while they use the link.
 */
export function allowancesOf(
  leftover: Leftover,
  welcome: () => DistributionWelcome | undefined,
  measuredBps: () => number,
  signal: AbortSignal,
): Allowances {
  const wholeBps = (nowMs: number): number => {
    const { uploadBps = 0, isUploadAuto = false } = welcome() ?? {};
    if (!isUploadAuto || !leftover.isLive(nowMs)) return uploadBps;
    return Math.min(uploadBps, measuredBps() || AUTO_UPLOAD_BPS.first);
  };
  const upload = leftover.uploads.join((nowMs) => leftover.uploadBps(wholeBps(nowMs), nowMs));
  const download = leftover.downloads.join(
    (nowMs) => leftover.downloadLimit.bps(nowMs),
    () => welcome()?.downloadBps || Infinity,
  );
  signal.addEventListener("abort", () => [upload, download].forEach((allowance) => allowance.leave()));
  let known = { hours: welcome()?.hours, atMs: -Infinity, isPaused: false };
  const isPaused = (nowMs: number): boolean => {
    const hours = welcome()?.hours;
    if (hours !== known.hours || nowMs - known.atMs >= HOURS_MS)
      known = { hours, atMs: nowMs, isPaused: !isWithinHours(hours ?? [], trustedNowMs()) };
    return known.isPaused;
  };
  return { upload, download, isPaused };
}
