import { jittered } from "../delivery/jitter.ts";
import type { PlaybackReport } from "../portal-api.ts";
import type { PlaybackMeter } from "./playback-meter.ts";

const REPORT_EVERY_MS = 30_000;
/** How soon the portal hears from a viewer who has moved between an edge, the portal and the CDN. */
const AFTER_MOVE_MS = 2000;
/** A picture that has stood for this long is reported at once, since the viewer may be about to give up. */
const LONG_STALL_MS = 5000;

/** What is playing at this moment. */
export type Rendition = Pick<PlaybackReport, "via" | "br" | "height">;

/** Makes a random UUID. `crypto.randomUUID` would do, but a page on plain HTTP does not have it. */
export function newSessionId(): string {
  const hex = Array.from(crypto.getRandomValues(new Uint8Array(16)), (byte) => byte.toString(16).padStart(2, "0"));
  return hex.join("").replace(/^(.{8})(.{4}).(.{3}).(.{3})/, "$1-$2-4$3-8$4-");
}

/** Tells the portal how well the viewer's picture plays. */
export class Reporter {
  readonly #sid: string;
  readonly #meter: PlaybackMeter;
  /** What the figures since the last report are for. It is absent while the viewer is not watching. */
  #rendition: Rendition | undefined;
  #dueAtMs = 0;
  #hasReportedStall = false;
  /** The start delay, which is `due` from the first picture until it has been sent. */
  #start: { state: "awaited" | "sent" } | { state: "due"; delayMs: number } = { state: "awaited" };

  constructor(sid: string, meter: PlaybackMeter) {
    this.#sid = sid;
    this.#meter = meter;
  }

  get hasHadPicture(): boolean {
    return this.#start.state !== "awaited";
  }

  onPicture(startDelayMs: number): void {
    if (this.#start.state === "awaited") this.#start = { state: "due", delayMs: Math.round(startDelayMs) };
  }

  /** Sends a report if one is due. Must be called often while the viewer is watching. */
  review(rendition: Rendition, nowMs: number): void {
    const before = this.#rendition;
    this.#rendition = rendition;
    if (!before) this.#dueAtMs = nowMs + jittered(REPORT_EVERY_MS);
    if (before && before.via !== rendition.via && this.#start.state === "sent") {
      // What has been played so far came the old way.
      this.#send(before);
      this.#dueAtMs = nowMs + jittered(AFTER_MOVE_MS);
    }
    const isLongStall = this.#meter.stoodMs >= LONG_STALL_MS;
    const isDue = nowMs >= this.#dueAtMs || this.#start.state === "due" || (isLongStall && !this.#hasReportedStall);
    this.#hasReportedStall = isLongStall;
    if (!isDue) return;
    this.#dueAtMs = nowMs + jittered(REPORT_EVERY_MS);
    this.#send(rendition);
  }

  /** Sends the last report, if the viewer was watching. */
  end(): void {
    if (this.#rendition) this.#send({ ...this.#rendition, isLast: true });
    this.#rendition = undefined;
  }

  #send(fields: Rendition & Pick<PlaybackReport, "isLast">): void {
    const msd = this.#start.state === "due" ? this.#start.delayMs : undefined;
    if (msd !== undefined) this.#start = { state: "sent" };
    const report: PlaybackReport = { sid: this.#sid, msd, ...fields, ...this.#meter.take() };
    const headers = { "content-type": "application/json" };
    // A report that fails is lost. Sending it again would add to the load of a portal that is in trouble.
    fetch("report", { method: "POST", headers, body: JSON.stringify(report), keepalive: true }).catch(() => undefined);
  }
}
