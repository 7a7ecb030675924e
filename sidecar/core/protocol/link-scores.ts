import type { LinkReport } from "../../../proto/generated/halocast/v1/block.ts";
import { ReportTable, type FaultReport } from "./report-table.ts";

/** The weight of a new report. Two of silence make a link fail, and so does one loss. */
const ALPHA = 1 / 3;
/**
 * A link that is only a little too slow is left to the profiler, which keeps it at work with less. The thesis allows
 * 10% of losses, over UDP; a sound TCP link has none.
 */
const FAILING = { throughput: 0.6, losses: 0.04 };
/** The thesis's threshold, under which a link is in doubt. */
const SOUND_THROUGHPUT = 0.9;
/** A report that has been held up for longer says nothing of the present. */
const FRESH_MS = 2000;

/** A link's reports, smoothed. */
export interface LinkScore extends LinkReport {
  /** Absent while the link is well enough. */
  readonly failingSinceMs: number | undefined;
}

/** Weighs the reports about some peers, for a leader or for the registrar. Times are on the source's clock. */
export class LinkScores {
  /** The kind of each report is its stripe, so there is one score for each link. */
  readonly #reports = new ReportTable<FaultReport & { score: LinkScore }>();
  readonly #maxLinks: number;
  #sweepAtMs = -Infinity;

  constructor(maxLinks: number) {
    this.#maxLinks = maxLinks;
  }

  /** Returns the link's new standing, or nothing for a report that is stale, repeated or out of range. */
  hear(report: LinkReport, nowMs: number): LinkScore | undefined {
    return this.#weigh(report, ALPHA, nowMs);
  }

  /** Takes a finding at its word, because a leader has smoothed it or a probe has confirmed it. */
  adopt(finding: LinkReport, nowMs: number): LinkScore | undefined {
    return this.#weigh(finding, 1, nowMs);
  }

  /** The links that are failing or in doubt. */
  against(suspect: string, nowMs: number): LinkScore[] {
    const links = this.#reports.about(suspect).map(({ score }) => score);
    return links.filter((link) => isAdverse(link) && isFresh(link, nowMs));
  }

  close(suspect: string): void {
    this.#reports.delete(this.#reports.about(suspect));
  }

  #weigh(report: LinkReport, weight: number, nowMs: number): LinkScore | undefined {
    if (nowMs >= this.#sweepAtMs) this.#sweep(nowMs);
    if (!isFresh(report, nowMs) || !isShare(report.throughput) || !isShare(report.losses)) return undefined;
    const { suspect: subject, witness: reporter, stripe: kind, atMs } = report;
    const before = this.#reports.get(subject, reporter, kind)?.score;
    if (before ? weight < 1 && report.atMs <= before.atMs : this.#reports.size >= this.#maxLinks) return undefined;
    const smoothed = (was: number, now: number): number => was + weight * (now - was);
    const throughput = smoothed(before?.throughput ?? 1, report.throughput);
    const losses = smoothed(before?.losses ?? 0, report.losses);
    const fails = throughput < FAILING.throughput || losses > FAILING.losses;
    const failingSinceMs = fails ? (before?.failingSinceMs ?? report.atMs) : undefined;
    const score = { ...report, throughput, losses, failingSinceMs };
    return this.#reports.put({ subject, reporter, kind, atMs, score }).score;
  }

  #sweep(nowMs: number): void {
    this.#sweepAtMs = nowMs + FRESH_MS;
    this.#reports.expire(nowMs - FRESH_MS, ({ score }) => !isFresh(score, nowMs));
  }
}

export function isAdverse({ throughput, losses }: Pick<LinkReport, "throughput" | "losses">): boolean {
  return throughput < SOUND_THROUGHPUT || losses > FAILING.losses;
}

export function isFailing({ failingSinceMs }: LinkScore): boolean {
  return failingSinceMs !== undefined;
}

function isFresh({ atMs }: LinkReport, nowMs: number): boolean {
  return Math.abs(nowMs - atMs) <= FRESH_MS;
}

function isShare(value: number): boolean {
  return value >= 0 && value <= 1;
}
