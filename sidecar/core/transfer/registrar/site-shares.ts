import { WHOLE_SHARE } from "../limits.ts";
import type { Census } from "./census.ts";
import type { LinkGraph } from "./link-graph.ts";
import type { Member } from "./member.ts";

/**
 * Divides the pieces among each site's edges, in proportion to their uploads, so that the site brings in one copy. An
 * edge with no share takes everything from within its site.
 */
export function divideSites(census: Census, graph: LinkGraph): void {
  for (const edges of census.sites.values()) {
    const receiving = edges.filter(({ isReceiving }) => isReceiving);
    const forwarding = receiving.filter(({ canSend }) => canSend);
    const hasSeed = edges.some(({ canSend, isComplete }) => canSend && isComplete);
    const shares = hasSeed ? new Map<Member, number>() : sharesOf(forwarding);
    const uploadBps = edges.reduce((sum, edge) => sum + edge.uploadBps, 0);
    const isShort = census.angels.length > 0 && uploadBps < (receiving.length - (hasSeed ? 0 : 1)) * census.rateBps;
    for (const edge of receiving) {
      const share = hasSeed || forwarding.length > 0 ? (shares.get(edge) ?? 0) : WHOLE_SHARE;
      if (share === edge.share && isShort === edge.isSiteShort) continue;
      edge.share = share;
      edge.isSiteShort = isShort;
      graph.touch(edge);
    }
  }
}

function sharesOf(edges: readonly Member[]): Map<Member, number> {
  // Uploads are rounded to a power of two, so that the shares do not move with every change in a live stream.
  const entries = edges.map((edge) => ({
    edge,
    weight: 2 ** Math.round(Math.log2(edge.uploadBps)),
    bits: 0,
    share: 0,
  }));
  const candidates = entries.sort((a, b) => b.weight - a.weight).slice(0, 32);
  for (let bit = 0; bit < 32 && candidates.length > 0; bit++) {
    const next = candidates.reduce((a, b) => ((b.bits + 1) / b.weight < (a.bits + 1) / a.weight ? b : a));
    next.bits++;
    next.share = (next.share | (1 << bit)) >>> 0;
  }
  return new Map(candidates.map(({ edge, share }) => [edge, share]));
}
