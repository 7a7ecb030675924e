import type { LinkReport } from "../../../proto/generated/halocast/v1/block.ts";
import { isFailing, type LinkScore } from "./link-scores.ts";

/** Where packets are lost, two links of many stall together now and then; but seldom three, or two for long. */
const BEYOND_CHANCE = { links: 3, forMs: 400 };
/** What a link that is only in doubt counts for, beside one that is failing. */
const DOUBT = 1 / 2;

export interface Suspect {
  /** The block numbers that must be affected: 2, unless it may forward only one. */
  readonly stripes: 1 | 2;
  readonly children: number;
}

/**
 * Puzio's two-block-number rule (5.1): one stripe may have failed further up, so it takes two. It takes two witnesses as
 * well, since one may be wrong.
 */
export function isCorroborated(links: readonly LinkReport[], stripes: Suspect["stripes"]): boolean {
  return distinct(links, "witness") >= 2 && distinct(links, "stripe") >= stripes;
}

/** Whether the links that are failing or in doubt are the fault of their parent. */
export function convicts(links: readonly LinkScore[], { stripes, children }: Suspect): boolean {
  const failing = links.filter(isFailing);
  const weight = failing.length + DOUBT * (links.length - failing.length);
  if (weight >= Math.min(BEYOND_CHANCE.links, children / 2))
    return isCorroborated(failing, 1) && isCorroborated(links, stripes);
  const lasting = failing.filter(({ atMs, failingSinceMs = atMs }) => atMs - failingSinceMs >= BEYOND_CHANCE.forMs);
  return isCorroborated(lasting, stripes);
}

function distinct(links: readonly LinkReport[], field: "witness" | "stripe"): number {
  return new Set(links.map((link) => link[field])).size;
}
