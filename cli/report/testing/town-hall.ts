import { countsOf, rowOf } from "../../../common/model/audience.ts";

export const START_MS = Date.parse("2027-03-01T09:00:00Z");

/** The samples of an hour's event at 3 Mbit/s. Leeds loses its edge for five minutes, and (none) is on the CDN. */
export function townHall(sizes = { leeds: 1200, york: 800, bath: 300, "(none)": 500 }, startMs = START_MS) {
  return Array.from({ length: 60 }, (_, minute) => {
    const present = (at) => Math.max(0, Math.min(1, (at + 1) / 5, (60 - at) / 4));
    const sites = Object.entries(sizes).map(([site, size]) => {
      const [viewers, joined] = [present(minute), Math.max(0, present(minute) - present(minute - 1))].map((share) =>
        Math.round(size * share),
      );
      const [ms, bytes] = [60_000 * viewers, 22.5e6 * viewers];
      const isDown = site === "leeds" && minute >= 20 && minute < 25;
      const origin = isDown
        ? { portalViewerMs: ms, portalPlayedMs: 0.9 * ms, portalBytes: bytes, stalls: viewers, stalledMs: 0.1 * ms }
        : site === "(none)"
          ? { cdnPlayedMs: ms, cdnBytes: bytes }
          : { edgeViewerMs: ms, edgePlayedMs: ms, edgeBytes: bytes, edgeReceivedBytes: 22.5e6 };
      const starts = [0, 0.7 * joined, 0.2 * joined, 0, 0.1 * joined];
      const heightMs = [0, isDown ? ms : 0, 0, 0, isDown ? 0 : ms];
      return [site, viewers, rowOf({ ...countsOf(), ...origin, starts, startMs: 1100 * joined, heightMs })];
    });
    const fromMs = startMs + 60_000 * minute;
    const peak = sites.reduce((sum, [, viewers]) => sum + viewers, 0);
    const costs = { pods: 0.01, egress: 0.2, requests: 0, cdn: 0.04 };
    return { fromMs, toMs: fromMs + 60_000, peak, cloudBytes: 30e6, costs, sites };
  });
}
