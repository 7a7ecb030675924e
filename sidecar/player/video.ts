import type HlsClass from "hls.js";
import type { Fragment, HlsConfig } from "hls.js";
import { bufferControllerForMpegAudio } from "./sound.ts";
import { playThroughStills } from "./stills.ts";

declare const Hls: typeof HlsClass;

const PLAYLIST = "live.m3u8";
const RETRY_MS = 2000;
const RETURN_TO_VARIANT_MS = 30_000;
const CHECK_MS = 100;
/** Playback that has stood for this long is started afresh. This outlasts a request's wait for the first playlist. */
const STUCK_MS = 30_000;
/** The old tracks count as played out when this little of them is left, or when playback has stood this long. */
const PLAYED_OUT = { seconds: 0.3, stoodMs: 500 };
/** A track has ended when this much of the stream after a discontinuity lacks it. Muxers send sound up to 0.7 s late. */
const ENDED_AFTER_SECONDS = 1;
/**
 * Playback that has stood this long, and this near before a discontinuity, waits for a track that has ended. The source
 * makes the discontinuity 3 s after such a track's last frame.
 */
const BEFORE_BREAK = { stoodMs: 1500, seconds: 5 };

/** Why the player has given up, and is about to try again. */
export type Failure = "codec" | "stream";

export interface PlayOptions {
  readonly playlist?: string;
  readonly config?: Partial<HlsConfig>;
  /** Starts at the playlist's first segment instead of its live edge, and keeps the position through a restart. */
  readonly isFromStart?: boolean;
  /** Is given each instance of hls.js before it loads anything. It is not called in a browser that plays HLS itself. */
  readonly onStart?: (hls: HlsClass) => void;
}

/** A position in a playlist that holds for every copy of the playlist, however far its window has moved. */
interface Bookmark {
  readonly segment: number;
  readonly seconds: number;
}

/**
 * Plays a stream, and starts again after any failure: a screen on a wall has nobody to reload it. Returns a function
 * that stops it.
 */
export function play(
  video: HTMLVideoElement,
  onFailure: (failure: Failure) => void,
  { playlist = PLAYLIST, config, isFromStart = false, onStart }: PlayOptions = {},
): () => void {
  let stop: () => void;
  let bookmark: Bookmark = { segment: 0, seconds: 0 };

  function retry(failure: Failure): void {
    stop();
    const timer = setTimeout(start, RETRY_MS);
    stop = () => clearTimeout(timer);
    onFailure(failure);
  }

  function startNatively(): void {
    video.onerror = () => retry(video.error?.code === MediaError.MEDIA_ERR_DECODE ? "codec" : "stream");
    video.onloadedmetadata = isFromStart ? () => (video.currentTime = bookmark.seconds) : null;
    video.src = playlist;
    stop = () => {
      if (video.currentTime > 0) bookmark = { segment: 0, seconds: video.currentTime };
      video.onerror = video.onloadedmetadata = null;
      video.removeAttribute("src");
      video.load();
    };
  }

  function start(fromDiscontinuity = 0): void {
    if (!Hls.isSupported()) return startNatively();
    const bufferController = bufferControllerForMpegAudio();
    // hls.js otherwise never returns to a variant that once had a gap, as a site's has when its link narrows.
    const errorPenaltyExpireMs = RETURN_TO_VARIANT_MS;
    // The player stays as far behind as the playlist asks, and makes up for a stall by playing a little faster.
    const hls = new Hls({
      maxLiveSyncPlaybackRate: 1.1,
      backBufferLength: 30,
      bufferController,
      errorPenaltyExpireMs,
      ...config,
    });
    playThroughStills(hls, video);
    let change: Fragment | undefined;
    let moved = { seconds: video.currentTime, atMs: performance.now() };
    const watch = setInterval(() => {
      const isPausedByViewer = isWaitingForViewer(video);
      if (video.currentTime !== moved.seconds || isPausedByViewer)
        moved = { seconds: video.currentTime, atMs: performance.now() };
      const stoodMs = performance.now() - moved.atMs;
      if (stoodMs > BEFORE_BREAK.stoodMs) change ??= breakAhead(hls, video);
      const isPlayedOut = secondsBuffered(video) < PLAYED_OUT.seconds || stoodMs > PLAYED_OUT.stoodMs;
      if (change && !isPausedByViewer && isPlayedOut) {
        stop();
        bookmark = { segment: Number(change.sn), seconds: 0 };
        start(change.cc);
      } else if (stoodMs > (video.error ? RETRY_MS : STUCK_MS)) retry("stream");
    }, CHECK_MS);
    stop = () => {
      clearInterval(watch);
      bookmark = bookmarkOf(hls, video) ?? bookmark;
      keepLastPicture(video);
      hls.destroy();
    };

    onTrackChange(hls, (fragment) => {
      change ??= fragment;
      hls.stopLoad();
    });
    hls.on(Hls.Events.ERROR, (_event, { fatal, details, error }) => {
      const isCodec = /codec/i.test(details) || /^Unsupported/.test(error.message);
      // With several variants, hls.js tries another. With one, it may go on without the track and say nothing.
      if (!change && (fatal || (isCodec && hls.levels.length <= 1))) retry(isCodec ? "codec" : "stream");
    });
    if (isFromStart) startAt(hls, bookmark);
    else if (fromDiscontinuity > 0) startAfter(hls, fromDiscontinuity);
    onStart?.(hls);
    hls.loadSource(playlist);
    hls.attachMedia(video);
  }

  start();
  return () => stop();
}

/**
 * Calls back with the first fragment whose tracks differ from those that are playing. A browser cannot add a track to
 * what it plays, and waits for ever for one that has ended. Nor does hls.js follow a change to or from MPEG audio.
 */
function onTrackChange(hls: HlsClass, changed: (fragment: Fragment) => void): void {
  /** The tracks that are playing, each with a type, `audio` or `video`, and a container such as `audio/mpeg`. */
  let playing: { type: string; container: string }[] | undefined;
  let loading: Fragment | undefined;
  /** The first fragment since the last discontinuity, and the types of track that have brought nothing from there on. */
  let awaited: { from: Fragment; types: string[] } | undefined;
  hls.on(Hls.Events.FRAG_LOADING, (_event, { frag }) => {
    if (String(frag.type) === "main") loading = frag;
  });
  hls.on(Hls.Events.BUFFER_CODECS, (_event, { audio, video }) => {
    const tracks = Object.entries({ audio, video }).flatMap(([type, track]) =>
      track?.id === "main" ? [{ type, container: track.container }] : [],
    );
    if (!loading || tracks.length === 0) return;
    const before = (playing ??= tracks);
    if (tracks.some(({ container }) => !before.some((track) => track.container === container))) changed(loading);
    else if (awaited?.from.cc !== loading.cc) awaited = { from: loading, types: before.map(({ type }) => type) };
  });
  hls.on(Hls.Events.BUFFER_APPENDING, (_event, { frag, type }) => {
    if (frag.cc === awaited?.from.cc) awaited.types = awaited.types.filter((other) => other !== type);
  });
  hls.on(Hls.Events.FRAG_BUFFERED, (_event, { frag, part }) => {
    if (!awaited?.types.length || frag.cc !== awaited.from.cc || String(frag.type) !== "main") return;
    if ((part ?? frag).end - awaited.from.start >= ENDED_AFTER_SECONDS) changed(awaited.from);
  });
}

/**
 * The first fragment after a discontinuity that lies just ahead. hls.js does not always load that far when a track has
 * ended, because it keeps loading the fragments at which the track stops. `onTrackChange` then sees no change.
 */
function breakAhead({ latestLevelDetails }: HlsClass, { played, currentTime }: HTMLVideoElement): Fragment | undefined {
  const fragments = latestLevelDetails?.fragments ?? [];
  const next = fragments.find(({ cc, start }, index) => start > currentTime && cc > (fragments[index - 1]?.cc ?? cc));
  return played.length > 0 && next && next.start - currentTime < BEFORE_BREAK.seconds ? next : undefined;
}

/** Starts at the live edge as usual, but not before a discontinuity, since what precedes it has other tracks. */
function startAfter(hls: HlsClass, discontinuity: number): void {
  hls.once(Hls.Events.LEVEL_UPDATED, (_event, { details }) => {
    const { fragments, fragmentHint } = details;
    const first = [...fragments, fragmentHint].find((fragment) => fragment && fragment.cc >= discontinuity);
    const liveSeconds = details.edge - (hls.targetLatency ?? 0);
    // This is where hls.js keeps a playlist's EXT-X-START.
    if (first && first.start > liveSeconds) details.startTimeOffset = first.start - details.fragmentStart;
  });
}

/** Starts at a bookmark, or at the playlist's first segment if the window has moved past the bookmark. */
function startAt(hls: HlsClass, { segment, seconds }: Bookmark): void {
  hls.once(Hls.Events.LEVEL_UPDATED, (_event, { details }) => {
    const marked = details.fragments[Math.min(segment, details.endSN) - details.startSN];
    details.startTimeOffset = 0;
    // An offset would not do for this, since the multivariant playlist's EXT-X-START overrides it.
    if (marked && marked.start + seconds > details.fragmentStart) hls.startLoad(marked.start + seconds);
  });
}

function bookmarkOf(hls: HlsClass, { currentTime, readyState }: HTMLVideoElement): Bookmark | undefined {
  const fragments = readyState > 0 ? hls.latestLevelDetails?.fragments : undefined;
  const playing = fragments?.find(({ end }) => end > currentTime) ?? fragments?.at(-1);
  return playing && { segment: playing.sn, seconds: Math.max(0, currentTime - playing.start) };
}

/** Whether the viewer has paused, or the browser has refused to autoplay. A browser also pauses on an error. */
function isWaitingForViewer(video: HTMLVideoElement): boolean {
  const couldPlay = video.played.length > 0 || video.readyState >= video.HAVE_FUTURE_DATA;
  return video.paused && couldPlay && !video.error && !video.ended;
}

export function secondsBuffered({ buffered, currentTime }: HTMLVideoElement): number {
  return buffered.length === 0 ? 0 : buffered.end(buffered.length - 1) - currentTime;
}

/** Makes the present frame the poster, which shows while the player restarts and while there is only sound. */
function keepLastPicture(video: HTMLVideoElement): void {
  if (video.videoWidth === 0 || video.readyState < video.HAVE_CURRENT_DATA) return;
  const canvas = Object.assign(document.createElement("canvas"), {
    width: video.videoWidth,
    height: video.videoHeight,
  });
  canvas.getContext("2d")?.drawImage(video, 0, 0);
  video.poster = canvas.toDataURL("image/jpeg");
}
