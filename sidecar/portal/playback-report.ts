import type { PlaybackReport, Via } from "../player/portal-api.js";

export const VIAS: readonly Via[] = ["edge", "portal", "cdn"];

const SID = /^[\w-]{1,64}$/;
const HOUR_MS = 3_600_000;
/** The largest value of each figure that could be true. Within that, `PlaybackTally` believes only what is likely. */
const MOST = { playedMs: 24 * HOUR_MS, stalledMs: 24 * HOUR_MS, stalls: 1e5, msd: 24 * HOUR_MS, br: 1e7, height: 1e5 };
const OPTIONAL = new Set(["msd", "br", "height"]);

/** Reads the body of `POST /report`. Returns why it cannot be used, if it cannot. Unknown fields are left out. */
export function parsePlaybackReport(body: string): PlaybackReport | string {
  let fields: Record<string, unknown>;
  try {
    fields = { ...(JSON.parse(body) as object) };
  } catch {
    return "The body is not JSON. Send one object.";
  }
  const { sid, via } = fields;
  if (typeof sid !== "string" || !SID.test(sid)) return "sid must be 1 to 64 letters, digits, dashes or underscores.";
  if (!VIAS.includes(via as Via)) return `via must be one of ${VIAS.join(", ")}.`;
  const figures: Record<string, number> = {};
  for (const [name, most] of Object.entries(MOST)) {
    const value = fields[name];
    if (typeof value === "number" && value >= 0 && value <= most) figures[name] = Math.round(value);
    else if (!OPTIONAL.has(name) || (value ?? undefined) !== undefined)
      return `${name} must be a number from 0 to ${most}.`;
  }
  return { ...figures, sid, via } as PlaybackReport;
}
