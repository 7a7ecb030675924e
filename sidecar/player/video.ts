import type HlsClass from "hls.js";

declare const Hls: typeof HlsClass;

const PLAYLIST = "live.m3u8";
const RETRY_MS = 2000;

/** Plays the edge's stream, and starts again after any failure: a screen on a wall has nobody to reload it. */
export function play(video: HTMLVideoElement, say: (notice: string) => void): void {
  const retry = (notice: string): void => {
    say(notice);
    setTimeout(() => play(video, say), RETRY_MS);
  };
  if (!Hls.isSupported()) {
    video.onerror = () => retry("Waiting for the stream");
    video.src = PLAYLIST;
    return;
  }
  // It stays as far behind as the playlist asks, and makes up for a stall by playing a little faster.
  const hls = new Hls({ maxLiveSyncPlaybackRate: 1.1, backBufferLength: 30 });
  hls.on(Hls.Events.ERROR, (_event, { fatal, details }) => {
    if (!fatal) return;
    hls.destroy();
    retry(/codec/i.test(details) ? "This browser cannot decode the stream" : "Waiting for the stream");
  });
  hls.loadSource(PLAYLIST);
  hls.attachMedia(video);
}
