import type {
  Audience,
  AudienceCounts,
  AudienceUpdate,
  SiteAudience,
  SiteCounts,
} from "../../../../proto/generated/halocast/v1/audience.ts";
import type { Counters } from "../../../../proto/generated/halocast/v1/session.ts";
import { TokenBucket } from "../../../../common/base/token-bucket.ts";
import { channelBitrateIn } from "../../../../common/model/peer-config.ts";
import { countsOf, NO_SITE, playedMsOf, rowOf, siteWithin, sumOfCounts } from "../../../../common/model/audience.ts";
import { PerMember, type Member } from "../state/member-table.ts";
import { siteOf } from "../state/sites.ts";
import type { Tuning } from "../tuning/tuning.ts";

/** The most viewers that one pod is believed to have at a site. It is above what an edge admits. */
const MOST_VIEWERS = 10_000;
/** The rate limit on the bytes that an edge claims for each viewer. A player that starts or rewinds fills its buffer. */
const CREDIBLE = { streams: 4, burstSeconds: 60 };
/** A pod's viewers count for this long after its last heartbeat. */
const HEARD_MS = 10_000;
/** The recent figures are kept in steps. A page reports every 30 s, so the window holds two reports of each. */
const WINDOW = { stepMs: 5000, steps: 12 };
/** The largest count that is taken from a portal's heartbeat. It keeps sums finite and exact. */
const MOST_COUNT = 2 ** 42;
const SITE = /^(?:[\w.-]{1,63}|\((?:none|other)\))$/;

type Recent = Pick<SiteAudience, "recentPlayedMs" | "recentCdnMs" | "recentStalledMs">;

interface SiteRecord {
  totals: AudienceCounts;
  /** What pages have reported, by the step in which it came. */
  readonly steps: Map<number, Recent>;
}

interface PodRecord {
  heardAtMs: number;
  /** The time up to which the pod's viewers are in the totals. */
  accruedToMs: number;
  viewers: [site: SiteRecord, count: number][];
  readonly bytes: TokenBucket;
}

/**
 * Sums what edges and portals say of their viewers, by site. An edge speaks only for its own zone and within limits,
 * because it may lie. Only a portal is believed about the reports of pages.
 *
 * Invariant: no total ever falls, and a site is kept for the whole epoch.
 */
export class AudienceTotals {
  readonly #tuning: Pick<Tuning, "settings" | "bitrateBps" | "channelBitrateBps">;
  readonly #startedAtMs: number;
  readonly #sites = new Map<string, SiteRecord>();
  readonly #pods = new PerMember((): PodRecord => ({
    heardAtMs: 0,
    accruedToMs: 0,
    viewers: [],
    bytes: new TokenBucket(),
  }));

  constructor(
    tuning: Pick<Tuning, "settings" | "bitrateBps" | "channelBitrateBps">,
    nowMs: number,
    totals: readonly SiteCounts[] = [],
  ) {
    this.#tuning = tuning;
    this.#startedAtMs = nowMs;
    for (const { site, counts } of totals) if (counts) this.#site(site).totals = sumOfCounts([counts]);
  }

  get totals(): SiteCounts[] {
    return [...this.#sites].map(([site, { totals }]) => ({ site, counts: { ...totals } }));
  }

  /** Enters an edge's heartbeat. `receivedBytes` is what the edge took in, and has been checked. */
  addEdge(edge: Member, update: AudienceUpdate | undefined, receivedBytes: number, nowMs: number): void {
    const { settings } = this.#tuning;
    const bitrateBps = channelBitrateIn(this.#tuning);
    const site = this.#site(siteOf(edge, settings).zone || NO_SITE);
    const { viewers: claimed = 0, bytes = 0 } = update?.served[0] ?? {};
    const viewers = Math.min(MOST_VIEWERS, claimed);
    const pod = this.#heardFrom(edge, nowMs);
    const perSecond = (CREDIBLE.streams * (viewers + 1) * bitrateBps) / 8;
    const rate = { perSecond, burst: CREDIBLE.burstSeconds * perSecond };
    if (bytes > 0 && pod.bytes.take(rate, nowMs, bytes)) site.totals.edgeBytes += bytes;
    site.totals.edgeReceivedBytes += receivedBytes;
    pod.viewers = viewers > 0 ? [[site, viewers]] : [];
  }

  /** Enters what an edge has taken in of a rendition. */
  addReceived(edge: Member, bytes: number): void {
    this.#site(siteOf(edge, this.#tuning.settings).zone || NO_SITE).totals.edgeReceivedBytes += bytes;
  }

  /** Enters a portal's heartbeat, and returns the bytes in it that cost money. */
  addPortal(
    portal: Member,
    { served, reported }: AudienceUpdate = { served: [], reported: [] },
    nowMs: number,
  ): Pick<Counters, "portalBytes" | "cdnBytes"> {
    const pod = this.#heardFrom(portal, nowMs);
    let [portalBytes, cdnBytes] = [0, 0];
    pod.viewers = [];
    for (const entry of served) {
      if (!SITE.test(entry.site) || entry.bytes > MOST_COUNT) continue;
      const [site, viewers] = [this.#site(entry.site), Math.min(MOST_VIEWERS, entry.viewers)];
      site.totals.portalBytes += entry.bytes;
      portalBytes += entry.bytes;
      pod.viewers.push([site, viewers]);
    }
    for (const { site, counts } of reported) {
      if (!SITE.test(site) || !counts || !rowOf(counts).every((count) => count >= 0 && count <= MOST_COUNT)) continue;
      this.#addReported(this.#site(site), counts, nowMs);
      cdnBytes += Math.round(counts.cdnBytes);
    }
    return { portalBytes, cdnBytes };
  }

  /** Members that are leaving count too, since they still serve their viewers. */
  report(members: Iterable<Member>, nowMs: number): Audience {
    const first = stepAt(nowMs) - WINDOW.steps + 1;
    const sites = new Map<SiteRecord, SiteAudience>();
    for (const [site, record] of this.#sites) {
      const recent = [...record.steps].flatMap(([step, figures]) => (step >= first ? [figures] : []));
      sites.set(record, { site, edgeViewers: 0, portalViewers: 0, totals: undefined, ...sumOf(recent) });
    }
    for (const member of members) {
      const pod = this.#pods.get(member);
      if (!pod) continue;
      accrue(member, pod, nowMs);
      if (nowMs - pod.heardAtMs > HEARD_MS) continue;
      const via = member.role === "portal" ? "portalViewers" : "edgeViewers";
      for (const [record, viewers] of pod.viewers) (sites.get(record) as SiteAudience)[via] += viewers;
    }
    const withTotals = [...sites].map(([{ totals }, site]) => ({ ...site, totals: { ...totals } }));
    return { sites: withTotals, windowMs: nowMs - Math.max(this.#startedAtMs, first * WINDOW.stepMs) };
  }

  #heardFrom(member: Member, nowMs: number): PodRecord {
    const pod = this.#pods.of(member);
    accrue(member, pod, nowMs);
    pod.heardAtMs = nowMs;
    return pod;
  }

  #addReported(site: SiteRecord, counts: AudienceCounts, nowMs: number): void {
    const { steps } = site;
    const step = stepAt(nowMs);
    const { cdnPlayedMs: recentCdnMs, stalledMs: recentStalledMs } = counts;
    const recent = { recentPlayedMs: playedMsOf(counts), recentCdnMs, recentStalledMs };
    site.totals = sumOfCounts([site.totals, counts]);
    steps.set(step, sumOf([recent, steps.get(step) ?? sumOf([])]));
    for (const old of steps.keys()) if (old <= step - WINDOW.steps) steps.delete(old);
  }

  #site(wanted: string): SiteRecord {
    const name = siteWithin(this.#sites, wanted);
    let record = this.#sites.get(name);
    if (!record) this.#sites.set(name, (record = { totals: countsOf(), steps: new Map() }));
    return record;
  }
}

/** Adds the time that a pod's viewers have watched, as its last heartbeat counted them. */
function accrue({ role }: Member, pod: PodRecord, nowMs: number): void {
  const elapsedMs = Math.max(0, Math.min(nowMs, pod.heardAtMs + HEARD_MS) - pod.accruedToMs);
  const count = role === "portal" ? "portalViewerMs" : "edgeViewerMs";
  for (const [{ totals }, viewers] of pod.viewers) totals[count] += viewers * elapsedMs;
  pod.accruedToMs = nowMs;
}

function stepAt(nowMs: number): number {
  return Math.floor(nowMs / WINDOW.stepMs);
}

function sumOf(all: readonly Recent[]): Recent {
  const sum = (name: keyof Recent): number => all.reduce((total, figures) => total + figures[name], 0);
  return {
    recentPlayedMs: sum("recentPlayedMs"),
    recentCdnMs: sum("recentCdnMs"),
    recentStalledMs: sum("recentStalledMs"),
  };
}
