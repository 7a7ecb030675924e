import type { AudienceCounts, SiteCounts } from "../../proto/generated/halocast/v1/audience.ts";
import { LruMap } from "../../common/base/lru-map.ts";
import { TokenBucket, TokenBuckets } from "../../common/base/token-bucket.ts";
import {
  bucketOf,
  countsOf,
  HEIGHT_BOUNDS,
  siteWithin,
  START_BOUNDS_MS,
  sumOfCounts,
} from "../../common/model/audience.ts";
import type { PlaybackReport } from "../player/portal-api.js";

/** The most pages that are remembered. A page that has been forgotten is treated as one that another replica knows. */
const MAX_SESSIONS = 65_536;
/**
 * The rate limits on reports. A page sends one every 30 s. One address may be a whole company's, so its limit allows
 * for 15,000 viewers, and the replica's own for 60,000.
 */
const REPORTS = {
  session: { burst: 10, perSecond: 0.2 },
  address: { burst: 15_000, perSecond: 500 },
  all: { burst: 30_000, perSecond: 2000 },
};
/**
 * The time that a page may claim. It earns a second for each second that passes, and may save up `mostMs`. It begins
 * with `firstMs`, because its earlier reports may have gone to other replicas.
 */
const CREDIT = { firstMs: 65_000, mostMs: 300_000 };
/** The most that is believed of the time to the first picture, of a bitrate, and of the rate of stalls. */
const BELIEVED = { startMs: 60_000, bitrateBps: 25e6, stallsPerSecond: 1 };
/** The most sites in one heartbeat, which may have 32 KiB. The others wait for the next. */
const SITES_A_HEARTBEAT = 48;

/** What the portal knows of the one who reports. Nothing in it comes from the report. */
export interface Reporter {
  readonly site: string;
  /** Stands for the address in a rate limit. */
  readonly addressKey: string;
}

/** What the portal knows of the channel. */
export interface StreamFacts {
  /** The rate that is assumed for a page that names none. */
  readonly bitrateBps: number;
  readonly hasCdn: boolean;
}

interface Session {
  readonly reports: TokenBucket;
  creditMs: number;
  heardAtMs: number;
  hasStarted: boolean;
}

/**
 * Sums the reports of viewers' pages by site, as far as they can be true. It does no I/O.
 *
 * A report covers only the time since the page's last one, and only one report has the time to the first picture. So
 * the sums of several replicas add up, whichever of them each report went to.
 */
export class PlaybackTally {
  readonly #sessions = new LruMap<Session>(MAX_SESSIONS);
  readonly #byAddress = new TokenBuckets(MAX_SESSIONS);
  readonly #all = new TokenBucket();
  /** Invariant: `#untaken` has no site that `#totals` lacks. */
  readonly #totals = new Map<string, AudienceCounts>();
  readonly #untaken = new Map<string, AudienceCounts>();

  /** Each site's sums since the process began. */
  get totals(): ReadonlyMap<string, AudienceCounts> {
    return this.#totals;
  }

  /** Takes one place in the rate limits that need no body. Returns false if the request is to be refused. */
  admit({ addressKey }: Reporter, nowMs: number): boolean {
    return this.#byAddress.of(addressKey).take(REPORTS.address, nowMs) && this.#all.take(REPORTS.all, nowMs);
  }

  /** Adds a report that has been admitted. Returns false if its page reports too often. */
  add(report: PlaybackReport, reporter: Reporter, stream: StreamFacts, nowMs: number): boolean {
    const session = this.#sessions.get(report.sid) ?? newSession(nowMs);
    this.#sessions.set(report.sid, session);
    if (!session.reports.take(REPORTS.session, nowMs)) return false;
    const counts = countsIn(believed(report, session, nowMs), stream);
    const site = siteWithin(this.#totals, reporter.site);
    for (const sums of [this.#totals, this.#untaken])
      sums.set(site, sumOfCounts([counts, sums.get(site) ?? countsOf()]));
    return true;
  }

  /** Takes the sums that no heartbeat has carried yet, those that have waited longest first. */
  take(): SiteCounts[] {
    const taken = [...this.#untaken].slice(0, SITES_A_HEARTBEAT).map(([site, counts]) => ({ site, counts }));
    for (const { site } of taken) this.#untaken.delete(site);
    return taken;
  }
}

function newSession(nowMs: number): Session {
  return { reports: new TokenBucket(), creditMs: CREDIT.firstMs, heardAtMs: nowMs, hasStarted: false };
}

/** Cuts a report down to what its session can have seen, and charges the session for it. */
function believed(report: PlaybackReport, session: Session, nowMs: number): PlaybackReport {
  const creditMs = Math.min(CREDIT.mostMs, session.creditMs + nowMs - session.heardAtMs);
  const share = Math.min(1, creditMs / Math.max(1, report.playedMs + report.stalledMs));
  const [playedMs, stalledMs] = [Math.floor(share * report.playedMs), Math.floor(share * report.stalledMs)];
  const stalls = Math.min(report.stalls, 1 + Math.floor((BELIEVED.stallsPerSecond * (playedMs + stalledMs)) / 1000));
  const msd = report.msd === undefined || session.hasStarted ? undefined : Math.min(BELIEVED.startMs, report.msd);
  session.creditMs = creditMs - playedMs - stalledMs;
  session.heardAtMs = nowMs;
  session.hasStarted ||= msd !== undefined;
  return { ...report, playedMs, stalledMs, stalls, msd };
}

function countsIn(report: PlaybackReport, { bitrateBps, hasCdn }: StreamFacts): AudienceCounts {
  const { via, playedMs, stalls, stalledMs, msd, br, height } = report;
  const counts = { ...countsOf(), stalls, stalledMs, startMs: msd ?? 0 };
  if (msd !== undefined) counts.starts[bucketOf(START_BOUNDS_MS, msd)] = 1;
  // A channel without a CDN must not be made to pay for one.
  if (via === "cdn" && !hasCdn) return counts;
  counts[`${via}PlayedMs`] = playedMs;
  if (height) counts.heightMs[bucketOf(HEIGHT_BOUNDS, height)] = playedMs;
  const playedBps = Math.min(BELIEVED.bitrateBps, br ? 1000 * br : bitrateBps);
  if (via === "cdn") counts.cdnBytes = Math.round((playedBps * playedMs) / 8000);
  return counts;
}
