import type { EventState } from "../portal-api.ts";

/** A picture that stands gets a spinner after the first time, and words after the second. */
const STANDING_MS = { spinner: 800, words: 6000 };

/** What is shown in place of the picture, or over it. */
export interface Notice {
  readonly kind: "none" | "loading" | "waiting" | "paused" | "ended" | "problem";
  readonly heading: string;
  readonly detail: string;
}

export interface Situation {
  /** The event's state. It is absent until the portal has answered. */
  readonly state: EventState | undefined;
  readonly refusal: string | undefined;
  readonly isPortalUnreachable: boolean;
  readonly isPlaying: boolean;
  readonly cannotDecode: boolean;
  readonly stoodMs: number;
  readonly startsInMs: number | undefined;
}

const ASK_AGAIN = "Ask the organiser for a new link.";
const BY_ITSELF = "Keep this page open. The video will start by itself.";

/** Chooses the words for a situation. A moving picture is never covered, whatever the portal says of the event. */
export function noticeFor(situation: Situation): Notice {
  const { state, refusal, isPlaying, stoodMs, startsInMs = 0 } = situation;
  if (refusal !== undefined) return refusalNotice(refusal);
  if (situation.cannotDecode)
    return notice("problem", "This browser cannot play the video", "Open the link in another browser.");
  if (isPlaying && stoodMs < STANDING_MS.spinner) return notice("none");
  if (isPlaying && stoodMs < STANDING_MS.words) return notice("loading");
  if (isPlaying || (state === undefined && situation.isPortalUnreachable))
    return notice("loading", "Reconnecting", "The video cannot be reached just now. This page keeps trying.");
  if (state === "waiting") return notice("waiting", startsInMs > 0 ? "Not started yet" : "Starting soon", BY_ITSELF);
  if (state === "paused") return notice("paused", "We will be right back", "The video will continue by itself.");
  if (state === "ended") return notice("ended", "This event has ended", "Thank you for watching.");
  return notice("loading");
}

/** Turns the portal's reason, which is for engineers, into one for viewers. */
function refusalNotice(reason: string): Notice {
  if (reason.includes("expired")) return notice("problem", "This link has expired", ASK_AGAIN);
  if (reason.includes("revoked")) return notice("problem", "This link has been withdrawn", ASK_AGAIN);
  if (reason.includes("not good yet")) return notice("problem", "This link does not work yet", BY_ITSELF);
  if (reason.includes("needs a signed URL"))
    return notice("problem", "This event needs an invitation", "Open the whole link that the organiser sent you.");
  return notice("problem", "This link does not work", `Check that you have the whole link. ${ASK_AGAIN}`);
}

function notice(kind: Notice["kind"], heading = "", detail = ""): Notice {
  return { kind, heading, detail };
}

/** Writes a span of time as a clock does, such as 4:07 or 1:04:07. */
export function clock(totalSeconds: number): string {
  const whole = Math.max(0, Math.floor(totalSeconds));
  const [hours, minutes, seconds] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60, whole % 60];
  const padded = (count: number): string => String(count).padStart(2, "0");
  return `${hours > 0 ? `${hours}:${padded(minutes)}` : minutes}:${padded(seconds)}`;
}

/** Writes the time until the start: in days if it is far off, and otherwise as a clock. */
export function countdown(startsInMs: number): string {
  const days = Math.round(startsInMs / 86_400_000);
  return startsInMs >= 2 * 86_400_000 ? `${days} days` : clock(Math.ceil(startsInMs / 1000));
}
