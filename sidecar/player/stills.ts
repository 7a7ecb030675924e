import type HlsClass from "hls.js";

declare const Hls: typeof HlsClass;

/** How long a frame may stay on show. Durations in 90 kHz ticks must fit into 31 bits. */
const LONGEST_STILL_SECONDS = 6 * 3600;
const TICKS_A_SECOND = 90_000;
/** A frame that lies this far before the part that brought it has been moved there by hls.js. */
const MOVED_SECONDS = 0.5;
/** Without a still, a fragment's picture and sound begin and end closer together than this. */
const APART_SECONDS = 1;
/** How far a seek may be moved back. A moving picture has a frame within the least, and a segment lasts under the most. */
const SEEK_BACK_SECONDS = { least: 0.2, most: 11 };
/** How often a last frame is repeated: enough for reordering, and for the four that Chromium decodes before it starts. */
const REPEATS = 12;
const IDR_UNIT = 5;

/** Where hls.js puts these boxes and fields in the MP4 that it makes of MPEG-TS (ISO/IEC 14496-12). */
const MOOF = { traf: 24, decodeTime: 60, trun: 68, sampleCount: 80, dataOffset: 84, samples: 88 };
const SAMPLE = { duration: 0, size: 4, flags: 8, bytes: 16 };
const NON_SYNC_FLAG = 0x10000;
const MDAT = new TextEncoder().encode("mdat");
const BOX_HEADER_BYTES = 8;
const MVHD_DURATION = 32;

/**
 * Keeps the sound playing while the encoder sends no frames, as with slides or screen capture.
 *
 * A browser stops when it runs out of picture, and restarting it without the picture would lose what the next frames
 * are predicted from. So each frame is given a duration of hours. It is then on show until the next one replaces it,
 * and the sound alone decides how far playback can go. This relies on how Chromium treats frames that overlap, so other
 * browsers are left as they are.
 */
export function playThroughStills(hls: HlsClass, video: HTMLVideoElement): void {
  if (!navigator.userAgent.includes("Chrome/")) return;
  let partStartSeconds = 0;
  hls.on(Hls.Events.FRAG_LOADING, (_event, { frag, part }) => {
    if (String(frag.type) === "main") partStartSeconds = (part ?? frag).start;
  });
  hls.on(Hls.Events.BUFFER_CREATED, (_event, { tracks }) => {
    if (tracks.video?.id !== "main" || tracks.audio?.id !== "main") return;
    // MPEG audio is appended without timestamps, by rules of its own.
    if (tracks.audio.container !== "audio/mp4") return;
    // Otherwise the frames' durations would set that of the stream.
    hls.config.liveDurationInfinity = true;
    const { buffer } = tracks.video;
    const isH264 = tracks.video.codec?.startsWith("avc") === true;
    // hls.js places a fragment by the timestamps of its tracks. After a still, only those of the sound are true.
    hls.on(Hls.Events.BUFFER_APPENDING, (_appending, { frag: { elementaryStreams } }) => {
      const { audio, video: picture } = elementaryStreams;
      if (!audio || !picture) return;
      const apartSeconds = Math.max(Math.abs(audio.startPTS - picture.startPTS), picture.endPTS - audio.endPTS);
      if (apartSeconds > APART_SECONDS) elementaryStreams.video = null;
    });
    const append = buffer.appendBuffer.bind(buffer);
    const keyframes = new Keyframes(hls.config.backBufferLength);
    let lastFrameSeconds = 0;
    const onSeeking = (): void => {
      dropLaterRanges(hls, video);
      leaveStill(video, lastFrameSeconds);
    };
    video.addEventListener("seeking", onSeeking);
    hls.on(Hls.Events.DESTROYING, () => video.removeEventListener("seeking", onSeeking));
    buffer.appendBuffer = (data: Uint8Array<ArrayBuffer>): void => {
      if (typeAt(data, 0) === "ftyp") return append(asLive(data));
      if (typeAt(data, MOOF.trun) !== "trun") return append(data);
      const frames = framesOf(data);
      restoreFirstTime(frames, (partStartSeconds - buffer.timestampOffset) * TICKS_A_SECOND);
      for (const { ticks, isKey } of frames) if (isKey) keyframes.add(ticks / TICKS_A_SECOND + buffer.timestampOffset);
      lastFrameSeconds = (frames.at(-1)?.ticks ?? 0) / TICKS_A_SECOND + buffer.timestampOffset;
      hls.config.backBufferLength = keyframes.backBufferSeconds(video.currentTime);
      append(lasting(data, isH264 ? withLastShown(frames) : frames));
    };
  });
}

/** Drops what is buffered further on, after a seek back. Frames that last would replace its picture, but leave its sound. */
function dropLaterRanges(hls: HlsClass, { buffered, currentTime }: HTMLVideoElement): void {
  if (buffered.length > 0 && buffered.start(buffered.length - 1) > currentTime + APART_SECONDS)
    hls.trigger(Hls.Events.BUFFER_FLUSHING, { startOffset: 0, endOffset: Infinity, type: null });
}

/** Moves a seek into a still back to the last frame, if near. A seek ends only on a frame at or after its target. */
function leaveStill(video: HTMLVideoElement, lastFrameSeconds: number): void {
  const { buffered, currentTime } = video;
  const last = buffered.length - 1;
  if (last < 0 || currentTime > buffered.end(last)) return;
  const targetSeconds = Math.max(lastFrameSeconds, buffered.start(last));
  const backSeconds = currentTime - targetSeconds;
  if (backSeconds > SEEK_BACK_SECONDS.least && backSeconds < SEEK_BACK_SECONDS.most) video.currentTime = targetSeconds;
}

interface Frame {
  /** The decoding time. */
  ticks: number;
  readonly isKey: boolean;
  /** The frame's entry in the `trun` box. */
  readonly entry: Uint8Array;
  readonly bytes: Uint8Array;
}

/** Keeps the back buffer reaching to a keyframe. A browser that drops a keyframe drops all that depends on it. */
class Keyframes {
  readonly #leastSeconds: number;
  #times: number[] = [];

  constructor(leastSeconds: number) {
    this.#leastSeconds = leastSeconds;
  }

  add(seconds: number): void {
    this.#times.push(seconds);
  }

  backBufferSeconds(nowSeconds: number): number {
    const hasPlayed = this.#times.filter((seconds) => seconds <= nowSeconds);
    this.#times = this.#times.slice(Math.max(0, hasPlayed.length - 1));
    return this.#leastSeconds + Math.max(0, nowSeconds - (this.#times[0] ?? 0));
  }
}

/** Undoes how hls.js closes a hole in the picture: it moves the next frame back, which would show a slide early. */
function restoreFirstTime([first, second]: Frame[], partStartTicks: number): void {
  if (!first || partStartTicks - first.ticks < MOVED_SECONDS * TICKS_A_SECOND) return;
  first.ticks = Math.round(Math.min(partStartTicks, (second?.ticks ?? Infinity) - 1));
}

/**
 * Repeats a final IDR frame, which does no harm because it resets the decoder. A decoder that reorders frames holds the
 * last few back until more come, so a slate of one frame would otherwise never show.
 */
function withLastShown(frames: Frame[]): Frame[] {
  const last = frames.at(-1);
  if (!last?.isKey || !isIdr(last.bytes)) return frames;
  return [...frames, ...Array.from({ length: REPEATS }, (_, index) => ({ ...last, ticks: last.ticks + index + 1 }))];
}

/** Whether an H.264 frame has an IDR unit. Each of its units follows a length of four bytes. */
function isIdr(frame: Uint8Array): boolean {
  const view = viewOf(frame);
  for (let at = 0; at + 4 < frame.length; at += 4 + view.getUint32(at))
    if ((view.getUint8(at + 4) & 0x1f) === IDR_UNIT) return true;
  return false;
}

function framesOf(fragment: Uint8Array): Frame[] {
  const view = viewOf(fragment);
  let ticks = Number(view.getBigUint64(MOOF.decodeTime));
  let offset = view.getUint32(MOOF.dataOffset);
  return Array.from({ length: view.getUint32(MOOF.sampleCount) }, (_, index) => {
    const at = MOOF.samples + index * SAMPLE.bytes;
    const entry = fragment.subarray(at, at + SAMPLE.bytes);
    const bytes = fragment.subarray(offset, (offset += view.getUint32(at + SAMPLE.size)));
    const frame = { ticks, isKey: (view.getUint32(at + SAMPLE.flags) & NON_SYNC_FLAG) === 0, entry, bytes };
    ticks += view.getUint32(at + SAMPLE.duration);
    return frame;
  });
}

/** Gives each frame a fragment of its own, because within a fragment a frame's duration sets the next one's time. */
function lasting(fragment: Uint8Array, frames: readonly Frame[]): Uint8Array<ArrayBuffer> {
  const moofBytes = MOOF.samples + SAMPLE.bytes;
  const headerBytes = moofBytes + BOX_HEADER_BYTES;
  const output = new Uint8Array(frames.reduce((sum, { bytes }) => sum + headerBytes + bytes.length, 0));
  let offset = 0;
  for (const { ticks, entry, bytes } of frames) {
    const own = output.subarray(offset, (offset += headerBytes + bytes.length));
    const view = viewOf(own);
    own.set(fragment.subarray(0, MOOF.samples));
    own.set(entry, MOOF.samples);
    for (const box of [0, MOOF.traf, MOOF.trun]) view.setUint32(box, moofBytes - box);
    view.setBigUint64(MOOF.decodeTime, BigInt(ticks));
    view.setUint32(MOOF.sampleCount, 1);
    view.setUint32(MOOF.dataOffset, headerBytes);
    view.setUint32(MOOF.samples + SAMPLE.duration, LONGEST_STILL_SECONDS * TICKS_A_SECOND);
    view.setUint32(moofBytes, BOX_HEADER_BYTES + bytes.length);
    own.set(MDAT, moofBytes + 4);
    own.set(bytes, headerBytes);
  }
  return output;
}

/** Removes the duration, so that Chromium takes the stream as live and shows each frame without waiting for more. */
function asLive(initSegment: Uint8Array): Uint8Array<ArrayBuffer> {
  const copy = initSegment.slice();
  const mvhd = viewOf(copy).getUint32(0) + BOX_HEADER_BYTES;
  const isVersion1 = typeAt(copy, mvhd) === "mvhd" && copy[mvhd + BOX_HEADER_BYTES] === 1;
  if (isVersion1) viewOf(copy).setBigUint64(mvhd + MVHD_DURATION, 0n);
  return copy;
}

function typeAt(bytes: Uint8Array, box: number): string {
  return String.fromCharCode(...bytes.subarray(box + 4, box + BOX_HEADER_BYTES));
}

function viewOf({ buffer, byteOffset, byteLength }: Uint8Array): DataView {
  return new DataView(buffer, byteOffset, byteLength);
}
