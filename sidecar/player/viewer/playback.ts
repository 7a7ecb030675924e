import type HlsClass from "hls.js";
import type { HlsConfig } from "hls.js";
import { LIVE_PLAYLIST, type Delivery } from "../delivery/delivery.ts";
import { loaderFor } from "../delivery/hls-loader.ts";
import { jittered } from "../delivery/jitter.ts";
import { play, secondsBuffered, type Failure } from "../video.ts";
import type { Rendition } from "./reporter.ts";

declare const Hls: typeof HlsClass;

/** The playlists for a browser that plays HLS itself. The portal steers such a player. */
const STEERED_PLAYLISTS = { live: "live.m3u8", rewound: "rewind.m3u8" };
/** The playlists for hls.js, whose server this page chooses. The query keeps the portal from steering. */
const PLAYLISTS = { live: LIVE_PLAYLIST, rewound: "rewind.m3u8?direct" };
/**
 * How long a server may be silent: half of what the player has buffered, within these bounds. The least is two
 * low-latency parts. An edge may first have to fetch what a viewer rewinds to.
 */
const PATIENCE_MS = { least: 700, leastRewound: 1500, most: 3000 };
/** How long a viewer whose edge has failed stays on the portal before moving to the CDN, which means a restart. */
const BRIDGE_MS = 10_000;
/** The CDN has failed when the picture has stood for this long. The portal then serves the viewer for a while. */
const CDN = { stoodMs: 6000, avoidedMs: 60_000 };
/** The player is at the end of what there is when this little is left. */
const END_SECONDS = 1;
/** A rendition of this rate is tried first, until the player has measured the network. */
const FIRST_ESTIMATE_BPS = { edge: 5e6, internet: 1.5e6 };

/** Resolves when hls.js has run. The page's own script runs first, so that it can look for an edge meanwhile. */
const scriptsLoaded = new Promise((resolve) => document.addEventListener("DOMContentLoaded", resolve));

export type Mode = "live" | "rewound";

/** The part of the event that a viewer who has rewound can move in, in the video element's time. */
export interface Timeline {
  readonly startSeconds: number;
  readonly endSeconds: number;
}

/** Owns the player, and decides which playlist it plays. */
export class Playback {
  /** What the viewer is watching. It is absent while the player is stopped. */
  mode: Mode | undefined;
  /** The present instance of hls.js. It is absent between two, and in a browser that plays HLS itself. */
  hls: HlsClass | undefined;
  /** Why the player is about to try again, until it next has a picture. */
  failure: Failure | undefined;
  /** The playlist on the company's CDN, for a viewer who has no edge. */
  fallbackUrl: string | undefined;
  /** Whether the browser plays HLS itself. This is known from the first start on. */
  isNative = false;
  readonly #video: HTMLVideoElement;
  readonly #delivery: Delivery;
  #stop: (() => void) | undefined;
  /** Counts the starts, so that one which is still searching for an edge can tell that it is no longer wanted. */
  #starts = 0;
  /** Since when the CDN has been playing, if it is. */
  #onCdnSinceMs: number | undefined;
  /** The CDN is not used before this time. */
  #cdnFromMs = 0;

  constructor(video: HTMLVideoElement, delivery: Delivery) {
    this.#video = video;
    this.#delivery = delivery;
    video.addEventListener("loadeddata", () => (this.failure = undefined));
  }

  get rendition(): Rendition {
    const { hls } = this;
    const bitrateBps = hls?.levels[hls.currentLevel]?.bitrate ?? 0;
    // A browser that plays HLS itself does not say where it plays from, so this is where the portal steers it.
    const isOnCdn = this.isNative ? !this.#delivery.hasEdge && this.fallbackUrl : this.#onCdnSinceMs !== undefined;
    return {
      via: isOnCdn ? "cdn" : this.#delivery.hasEdge ? "edge" : "portal",
      br: Math.round(bitrateBps / 1000) || undefined,
      height: this.#video.videoHeight || undefined,
    };
  }

  get timeline(): Timeline | undefined {
    const details = this.hls?.latestLevelDetails;
    const { seekable } = this.#video;
    if (details) return { startSeconds: details.fragmentStart, endSeconds: details.edge };
    return seekable.length > 0 ? { startSeconds: seekable.start(0), endSeconds: seekable.end(0) } : undefined;
  }

  /** Whether all that the playlist lists has been played. */
  get isAtEnd(): boolean {
    return this.#video.ended || this.#video.currentTime >= (this.timeline?.endSeconds ?? Infinity) - END_SECONDS;
  }

  /** Whether a playlist that will not grow has been played. A frame may be made to last, so the video may never end. */
  get hasFinished(): boolean {
    const details = this.hls?.latestLevelDetails;
    return this.#video.ended || (details?.live === false && this.#video.currentTime >= details.edge);
  }

  async start(mode: Mode): Promise<void> {
    this.stop();
    this.mode = mode;
    const start = this.#starts;
    this.#delivery.needsStream = mode === "live";
    if (!this.#delivery.hasEdge) await this.#delivery.search();
    await scriptsLoaded;
    this.isNative = !Hls.isSupported();
    if (start === this.#starts) this.#play();
  }

  stop(): void {
    this.#halt();
    this.#starts++;
    this.#delivery.needsStream = true;
    this.mode = this.failure = undefined;
  }

  /** Moves between the CDN and the other servers when that is due. Must be called often. */
  review(stoodMs: number): void {
    const nowMs = performance.now();
    if (!this.#stop || this.isNative) return;
    const onCdnSinceMs = this.#onCdnSinceMs;
    const hasCdnFailed =
      onCdnSinceMs !== undefined && (this.failure || Math.min(stoodMs, nowMs - onCdnSinceMs) > CDN.stoodMs);
    if (hasCdnFailed) this.#cdnFromMs = nowMs + jittered(CDN.avoidedMs);
    else if (this.#delivery.hasEdge) this.#cdnFromMs = Math.max(this.#cdnFromMs, nowMs + jittered(BRIDGE_MS));
    if ((this.#cdnUrl() !== undefined) !== (onCdnSinceMs !== undefined)) this.#play();
  }

  seek(seconds: number): void {
    const { timeline } = this;
    if (!timeline) return;
    const targetSeconds = Math.max(timeline.startSeconds, Math.min(seconds, timeline.endSeconds - END_SECONDS));
    this.#video.currentTime = targetSeconds;
  }

  /** Jumps to the live edge, as after a pause. */
  catchUp(): void {
    const liveSeconds = this.hls?.liveSyncPosition ?? 0;
    if (this.mode === "live" && liveSeconds > this.#video.currentTime + END_SECONDS)
      this.#video.currentTime = liveSeconds;
  }

  #cdnUrl(): string | undefined {
    const isDue = this.mode === "live" && !this.#delivery.hasEdge && performance.now() >= this.#cdnFromMs;
    return isDue && !this.isNative ? this.fallbackUrl : undefined;
  }

  #halt(): void {
    this.#stop?.();
    this.#stop = this.#onCdnSinceMs = undefined;
    this.#delivery.forgetPlaylists();
  }

  #play(): void {
    this.#halt();
    this.failure = undefined;
    const isRewound = this.mode === "rewound";
    const cdnUrl = this.#cdnUrl();
    const own = (this.isNative ? STEERED_PLAYLISTS : PLAYLISTS)[isRewound ? "rewound" : "live"];
    const leastMs = isRewound ? PATIENCE_MS.leastRewound : PATIENCE_MS.least;
    const patienceMs = (): number => Math.min(PATIENCE_MS.most, Math.max(leastMs, 500 * secondsBuffered(this.#video)));
    const config: Partial<HlsConfig> = {
      // A test of the bandwidth would fetch a segment before the first picture.
      testBandwidth: false,
      abrEwmaDefaultEstimate: this.#delivery.hasEdge ? FIRST_ESTIMATE_BPS.edge : FIRST_ESTIMATE_BPS.internet,
      ...(cdnUrl === undefined && { loader: loaderFor(this.#delivery, patienceMs) }),
    };
    if (cdnUrl !== undefined) this.#onCdnSinceMs = performance.now();
    this.#stop = play(this.#video, (failure) => (this.failure = failure), {
      playlist: cdnUrl ?? this.#delivery.portal + own,
      config,
      isFromStart: isRewound,
      onStart: (hls) => {
        this.hls = hls;
        hls.on(Hls.Events.DESTROYING, () => (this.hls = undefined));
      },
    });
  }
}
