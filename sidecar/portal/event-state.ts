import type { PortalSettings } from "../../proto/generated/halocast/v1/portal.ts";
import type { HeartbeatAck } from "../../proto/generated/halocast/v1/session.ts";
import type { EventState } from "../player/portal-api.js";

/** Without `endsAt`, an event has ended when its input has been away for this long. */
const ENDED_AFTER_MS = 60_000;
/** Without `endsAt`, the page waits for the next event once the input has been away for this long. */
const FORGOTTEN_AFTER_MS = 6 * 3_600_000;

/**
 * Says what the viewer's page is to show. It rests on the registrar's last heartbeat ack alone, so that all portals agree,
 * however late one has started. `dateMs` is the time of day.
 */
export function eventStateOf(
  ack: HeartbeatAck | undefined,
  { startsAtMs, endsAtMs }: Pick<PortalSettings, "startsAtMs" | "endsAtMs">,
  dateMs: number,
): EventState {
  if (ack?.hasInput && ack.head) return "live";
  if (endsAtMs > 0 && dateMs >= endsAtMs) return "ended";
  const silentMs = ack?.head ? ack.sourceTimeMs - ack.head.timestampMs : Infinity;
  // A stream that stopped before the start was a trial.
  if (dateMs - silentMs < startsAtMs) return "waiting";
  if (silentMs < ENDED_AFTER_MS || endsAtMs > 0) return "paused";
  return silentMs < FORGOTTEN_AFTER_MS ? "ended" : "waiting";
}
