// The viewer's page. It plays while there is something to play, and otherwise says why not.
import { Delivery } from "../delivery/delivery.ts";
import { element } from "../element.ts";
import { Autoplay } from "./autoplay.ts";
import { ChoicePoller } from "./choice-poller.ts";
import { Controls } from "./controls.ts";
import { showNotice, showTitle } from "./notice-view.ts";
import { noticeFor } from "./notices.ts";
import { PlaybackMeter, type Activity } from "./playback-meter.ts";
import { Playback } from "./playback.ts";
import { newSessionId, Reporter } from "./reporter.ts";

const REVIEW_MS = 200;
/** When the picture has stood for this long, the stream may have stopped, and the portal's word on that is taken. */
const STOPPED_MS = 1000;

const video = element<HTMLVideoElement>("video");
const sessionId = newSessionId();
const delivery = new Delivery(new URL("./", location.href).href, sessionId);
const playback = new Playback(video, delivery);
const autoplay = new Autoplay(video);
const meter = new PlaybackMeter();
const reporter = new Reporter(sessionId, meter);
const controls = new Controls({ video, autoplay, playback, onJump: () => meter.expectWait() });

/** When the viewer began to wait for a picture: on opening the page, or at the end of a waiting screen. */
let waitingSinceMs = 0;
let hasBeenOfferedEdge = false;
let last = { seconds: 0, stoodMs: 0, hadEdge: false };

const portal: ChoicePoller = new ChoicePoller({
  onChoice: ({ title, edges, fallbackUrl, state }) => {
    showTitle(title);
    playback.fallbackUrl = fallbackUrl;
    delivery.offer(edges.map(({ url }) => url));
    // The browser's prompt then comes during the waiting screen, and is answered before the event starts.
    if (!hasBeenOfferedEdge && state === "waiting") delivery.probe();
    hasBeenOfferedEdge ||= edges.length > 0;
    review();
  },
  wantsEdge: () => (hasBeenOfferedEdge || portal.choice?.site !== undefined) && !delivery.hasEdge,
});

/** Whether the page has had no picture in a hidden tab. A browser loads no media until such a tab is shown. */
function isDeferred(): boolean {
  return document.hidden && video.readyState < video.HAVE_CURRENT_DATA && !reporter.hasHadPicture;
}

function activity(): Activity {
  if (!playback.mode || isDeferred() || autoplay.isPausedByViewer || autoplay.isBlocked) return "idle";
  const isMoving = video.currentTime !== last.seconds && !video.seeking && !video.paused && video.played.length > 0;
  return isMoving ? "playing" : "standing";
}

/** Starts the player or stops it. A picture that moves is never stopped, because the portal may be the one that is cut off. */
function followEvent(): void {
  const state = portal.choice?.state;
  const { mode } = playback;
  if (mode === undefined) {
    // An edge that has the stream shows that a pause is over, even while the portal is down.
    const isLive = state === "live" || (state === "paused" && delivery.hasEdge);
    if (isLive && portal.refusal === undefined) void playback.start("live");
    else if (state !== undefined) waitingSinceMs = performance.now();
    return;
  }
  const hasStopped = state !== "live" && meter.stoodMs >= STOPPED_MS;
  const isOver =
    mode === "live"
      ? (hasStopped && (video.played.length > 0 || !delivery.hasEdge || playback.failure !== undefined)) ||
        (state === "ended" && activity() === "idle")
      : playback.hasFinished || (hasStopped && playback.isAtEnd);
  if (!isOver && portal.refusal === undefined) return;
  playback.stop();
  delivery.forgetEdges();
  if (state === "ended" || mode === "rewound") meter.withdrawStall();
  reporter.end();
  autoplay.isPausedByViewer = false;
}

function review(): void {
  const nowMs = performance.now();
  const { choice, refusal } = portal;
  meter.sample(activity(), nowMs);
  if (isDeferred()) waitingSinceMs = nowMs;
  followEvent();
  const { stoodMs } = meter;
  const isPlaying = playback.mode !== undefined;
  if (isPlaying || (choice?.state === "paused" && refusal === undefined)) delivery.probe();
  playback.review(stoodMs);
  if (isPlaying) reporter.review(playback.rendition, nowMs);
  if ((stoodMs >= STOPPED_MS && last.stoodMs < STOPPED_MS) || (last.hadEdge && !delivery.hasEdge)) portal.hurry();
  last = { seconds: video.currentTime, stoodMs, hadEdge: delivery.hasEdge };

  const startsInMs = portal.startsAtMs === undefined ? undefined : portal.startsAtMs - nowMs;
  const state = choice?.state;
  const cannotDecode = playback.failure === "codec";
  const isPortalUnreachable = portal.isUnreachable;
  showNotice(
    noticeFor({ state, refusal, isPortalUnreachable, isPlaying, cannotDecode, stoodMs, startsInMs }),
    startsInMs,
  );
  const canRewind = choice?.canRewind === true && state !== "waiting" && refusal === undefined;
  controls.update({ canRewind, isLive: state === "live" });
}

document.addEventListener("visibilitychange", () => {
  if (!document.hidden && !reporter.hasHadPicture) waitingSinceMs = performance.now();
  // A hidden tab's timers may run only once a minute.
  if (!document.hidden && playback.mode === undefined) portal.hurry();
});
video.addEventListener("loadeddata", () => reporter.onPicture(performance.now() - waitingSinceMs));
addEventListener("pagehide", () => reporter.end());
setInterval(review, REVIEW_MS);
