import type HlsClass from "hls.js";
import type { HlsConfig } from "hls.js";

declare const Hls: typeof HlsClass;

/** Sound that would start this near its own time is left where it is, so that it joins what precedes it. */
const TOLERANCE_SECONDS = 0.01;

/**
 * Makes a buffer controller for hls.js that places MPEG audio, which is ffmpeg's default in MPEG-TS, at its own time.
 *
 * A browser takes such sound without timestamps, at the buffer's `timestampOffset`. For all but the first low-latency
 * part of a segment, hls.js sets that offset as for MP4. Their sound would be lost, and the picture would jump over them.
 */
export function bufferControllerForMpegAudio(): HlsConfig["bufferController"] {
  const Usual = Hls.DefaultConfig.bufferController as NonNullable<HlsConfig["bufferController"]>;
  return class extends Usual {
    constructor(...parameters: ConstructorParameters<typeof Usual>) {
      // The usual controller may append as soon as it hears of the data, so these listeners must come before its own.
      placeMpegAudio(parameters[0]);
      super(...parameters);
    }
  };
}

function placeMpegAudio(hls: HlsClass): void {
  /** The time at which each piece of sound begins. */
  const starts = new WeakMap<object, number>();
  hls.on(Hls.Events.BUFFER_APPENDING, (_event, { type, data, frag, part }) => {
    const { audio } = (part ?? frag).elementaryStreams;
    if (type === "audio" && audio) starts.set(data, audio.startPTS);
  });
  hls.on(Hls.Events.BUFFER_CREATED, (_event, { tracks: { audio } }) => {
    if (audio?.id !== "main" || audio.container !== "audio/mpeg") return;
    const { buffer } = audio;
    const append = buffer.appendBuffer.bind(buffer);
    buffer.appendBuffer = (data): void => {
      const startSeconds = starts.get(data) ?? buffer.timestampOffset;
      if (Math.abs(startSeconds - buffer.timestampOffset) > TOLERANCE_SECONDS) buffer.timestampOffset = startSeconds;
      append(data);
    };
  });
}
