import { MAX_PEERS } from "../../sidecar/core/registrar/membership/admission.ts";
import type { ChannelSpec } from "../api/schema.ts";
import type { Audience } from "./audience.ts";
import { forecast, STANDING_PODS, type Forecast, type Prospect } from "./forecast.ts";
import { raisedLimits } from "./raised-limits.ts";
import { raisedFields } from "./wording.ts";
import { limitsOf, prospectOf } from "../specs/settings.ts";

/** What a spec would do for an audience. `halocast plan` prints it, and `scaling.schedule` acts on it. */
export interface Outlook extends Forecast {
  readonly prospect: Prospect;
  /** The edges and the cloud pods together. */
  readonly peers: number;
  /** The edges that are more than one source holds beside the cloud pods. The forecast counts them all the same. */
  readonly refusedEdges: number;
  /** The fields to raise so that no limit binds, with their new values. Empty if none binds, or none would do. */
  readonly raise: Readonly<Record<string, string | number>>;
}

export function outlookOf(spec: ChannelSpec, audience: Audience, delayMs?: number): Outlook {
  const [prospect, limits] = [prospectOf(spec, audience, delayMs), limitsOf(spec)];
  const expected = forecast(prospect, limits);
  const raised = expected.limit && raisedLimits(prospect, limits);
  const peers = audience.edges + STANDING_PODS + expected.fleet.angel + expected.fleet.helper;
  const refusedEdges = Math.max(0, peers - MAX_PEERS);
  return { ...expected, prospect, peers, refusedEdges, raise: raised ? raisedFields(limits, raised) : {} };
}
