import type HlsClass from "hls.js";
import type { Fragment, Part } from "hls.js";

declare const Hls: typeof HlsClass;

/** Sound that would start this near its own time is left where it is, so that it joins what precedes it. */
const TOLERANCE_SECONDS = 0.01;

/**
 * Places MPEG audio, which is ffmpeg's default in MPEG-TS, at its own time.
 *
 * A browser takes such sound without timestamps, at the buffer's `timestampOffset`. For all but the first low-latency
 * part of a segment, hls.js sets that offset as for MP4. Their sound would be lost, and the picture would jump over them.
 */
export function placeMpegAudio(hls: HlsClass): void {
  let loading: Fragment | Part | undefined;
  hls.on(Hls.Events.FRAG_LOADING, (_event, { frag, part }) => {
    if (String(frag.type) === "main") loading = part ?? frag;
  });
  hls.on(Hls.Events.BUFFER_CREATED, (_event, { tracks: { audio } }) => {
    if (audio?.id !== "main" || audio.container !== "audio/mpeg") return;
    const { buffer } = audio;
    const append = buffer.appendBuffer.bind(buffer);
    buffer.appendBuffer = (data): void => {
      const startSeconds = loading?.elementaryStreams.audio?.startPTS ?? buffer.timestampOffset;
      if (Math.abs(startSeconds - buffer.timestampOffset) > TOLERANCE_SECONDS) buffer.timestampOffset = startSeconds;
      append(data);
    };
  });
}
