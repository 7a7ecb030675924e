import type { PlayoutSummary, Report, TrackReport, Traffic } from "../../../../proto/generated/halocast/v1/report.ts";
import type { Counters } from "../../../../proto/generated/halocast/v1/session.ts";
import { addCounters, emptyCounters } from "../../protocol/counters.ts";

const MOST_NAMES = 8;

/**
 * Makes one report of a channel from those of its tracks, of which track 0's is the first. Every peer is a member of
 * track 0, so its report counts each once. `ended` has the totals of the renditions that have gone in this epoch.
 */
export function channelReport(main: Report, tracks: readonly TrackReport[], ended: Counters): Report {
  const reports = tracks.flatMap(({ report }) => report ?? []);
  const totals = sumOf([ended, ...reports.map((report) => report.totals)]);
  if (reports.length < 2) return { ...main, totals };
  const sum = (read: (report: Report) => number): number => reports.reduce((total, one) => total + read(one), 0);
  const most = (read: (report: Report) => number): number => Math.max(...reports.map(read));
  const busiest = reports.reduce((a, b) => (loadOf(b) > loadOf(a) ? b : a));
  const missing = reports.filter(({ traffic }) => (traffic?.missedBlocks ?? 0) > 0);
  const childrenOf = (pod: string): number => sum(({ pods }) => pods.find(({ id }) => id === pod)?.children ?? 0);
  const lendingEdges = Math.min(
    main.edges - watchersOf(main),
    most(({ demand }) => demand?.lendingEdges ?? 0),
  );
  return {
    ...main,
    bitrateBps: sum(({ bitrateBps }) => bitrateBps),
    blocksPerSecond: sum(({ blocksPerSecond }) => blocksPerSecond),
    shape: busiest.shape,
    timing: busiest.timing,
    offeredShare: busiest.offeredShare,
    averages: busiest.averages,
    pods: main.pods.map((pod) => ({ ...pod, children: childrenOf(pod.id) })),
    traffic: trafficOf(main, reports),
    totals,
    overstatedEdges: most(({ overstatedEdges }) => overstatedEdges),
    demotedEdges: most(({ demotedEdges }) => demotedEdges),
    missesInDoubt: missing.length > 0 && missing.every(({ missesInDoubt }) => missesInDoubt),
    playout: main.playout && playoutOf(main.playout, reports),
    demand: main.demand && {
      ...main.demand,
      lendingEdges,
      idleEdges: main.edges - watchersOf(main) - lendingEdges,
      wantedLenders: sum(({ demand }) => demand?.wantedLenders ?? 0),
    },
    swarms: { tracks: tracks.map((track) => ({ ...track, report: track.report && overlayOnly(track.report) })) },
  };
}

function watchersOf({ demand, edges }: Report): number {
  return demand?.watchingEdges ?? edges;
}

function loadOf(report: Report): number {
  return report.bitrateBps * watchersOf(report);
}

function sumOf(all: readonly (Counters | undefined)[]): Counters {
  const sum = emptyCounters();
  for (const counters of all) if (counters) addCounters(sum, counters);
  return sum;
}

/** A rendition's registrar is no older than that of track 0, so its window lies within that one's. */
function trafficOf(main: Report, reports: readonly Report[]): Traffic {
  return { windowMs: main.traffic?.windowMs ?? 0, ...sumOf(reports.map(({ traffic }) => traffic)) };
}

/**
 * An edge that is stalled in any track is stalled. Track 0's fillers go on meanwhile, so the stalls of the renditions
 * are taken out of its playing time.
 */
function playoutOf(main: PlayoutSummary, reports: readonly Report[]): PlayoutSummary {
  const all = reports.flatMap(({ playout }) => playout ?? []);
  const watchedMs = main.playingMs + main.stalledMs;
  const ofRenditionsMs = all.slice(1).reduce((sum, { stalledMs }) => sum + stalledMs, 0);
  const stalledMs = Math.min(watchedMs, Math.max(main.stalledMs, ofRenditionsMs));
  const names = [...new Set(all.flatMap(({ stalledNames }) => stalledNames))];
  return {
    ...main,
    playingMs: watchedMs - stalledMs,
    stalledMs,
    stalledEdges: Math.max(names.length, ...all.map(({ stalledEdges }) => stalledEdges)),
    stalledNames: names.slice(0, MOST_NAMES),
    unsettledEdges: Math.max(...all.map(({ unsettledEdges }) => unsettledEdges)),
  };
}

/** A track's report without the lists that the channel's report has already. */
function overlayOnly(report: Report): Report {
  return {
    ...report,
    audience: undefined,
    playout: undefined,
    certificates: undefined,
    blacklistedPods: [],
    blacklistedOutside: undefined,
  };
}
