import type { Overload } from "../../../proto/generated/halocast/v1/report.ts";
import { streamsFor } from "../slots.ts";
import type { Relief } from "./judiciary/relief.ts";
import { CHEATING_SHARE } from "./members/account.ts";
import type { Overloads } from "./members/overloads.ts";
import type { Entry, Roster } from "./members/roster.ts";
import { siteOf } from "./members/sites.ts";
import type { Plan } from "./plan/plan.ts";

/** An edge that has been short of CPU for this long, while others miss blocks, no longer counts as upload. */
const PASSING_MS = 60_000;

export interface OverloadReportHost {
  readonly roster: Roster;
  readonly plan: Plan;
  readonly overloads: Overloads;
  readonly relief: Relief;
}

/** Tells the operator who is short of CPU, and how much of the swarm's trouble that explains, so that it rents nothing for it. */
export class OverloadReport {
  readonly #host: OverloadReportHost;
  /** Since when each edge has been overloaded or relieved without a break, and whether its upload is given up. */
  #edges = new Map<Entry, { readonly sinceMs: number; readonly isWrittenOff: boolean }>();

  constructor(host: OverloadReportHost) {
    this.#host = host;
  }

  take(nowMs: number): Overload | undefined {
    const { roster, overloads, relief } = this.#host;
    const peers = new Set([...overloads.recent, ...relief.edges]);
    if (peers.size === 0) this.#edges.clear();
    if (peers.size === 0) return undefined;

    const others = [...roster].filter((entry) => !peers.has(entry) && entry.account.isSuffering(nowMs));
    const doOthersSuffer = others.length > CHEATING_SHARE * roster.edges;
    const edges = [...peers].filter(({ role }) => role === "edge");
    this.#edges = new Map(
      edges.map((edge) => {
        const { sinceMs = nowMs, isWrittenOff = false } = this.#edges.get(edge) ?? {};
        return [edge, { sinceMs, isWrittenOff: isWrittenOff || (doOthersSuffer && nowMs - sinceMs > PASSING_MS) }];
      }),
    );
    const counted = edges.filter((edge) => !this.#edges.get(edge)?.isWrittenOff);
    const isPassing = [...this.#edges.values()].some(({ sinceMs }) => nowMs - sinceMs <= PASSING_MS);
    return {
      ...overloads.summary(nowMs),
      widespread: overloads.isWidespread,
      explainsMisses: overloads.isWidespread || edges.length < peers.size || !doOthersSuffer || isPassing,
      streams: this.#streamsOf(counted),
      relievedStreams: this.#streamsOf(counted.filter(({ isRelieved }) => isRelieved)),
    };
  }

  #streamsOf(edges: readonly Entry[]): number {
    const { settings, bitrateBps, offeredShare } = this.#host.plan;
    const uploads = edges.map((edge) => {
      const { uploadBps } = siteOf(edge, settings);
      return edge.profile.under(uploadBps) ?? uploadBps;
    });
    return offeredShare * uploads.reduce((sum, uploadBps) => sum + streamsFor(uploadBps, bitrateBps), 0);
  }
}
