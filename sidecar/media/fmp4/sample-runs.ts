/** Gives samples their times in fragmented MP4. Each lasts until the next, so that fragments join without a gap. */
import type { AudioFrame } from "../mpegts/audio-reader.ts";
import { elapsedTicks, TICKS_A_MS, TICKS_WRAP } from "../mpegts/packet.ts";
import type { Sample, SampleRun } from "./fragment.ts";
import { TRACK_IDS, VIDEO_TIMESCALE } from "./init-section.ts";
import type { VideoSample } from "./video-samples.ts";

/** The duration of a frame that has no neighbour to be measured by. */
const LONE_FRAME_TICKS = 40 * TICKS_A_MS;
/** An audio frame is stretched by up to this factor to meet the next. A longer step is a hole in the sound. */
const MAX_STRETCH = 1.5;

/** Turns a timestamp of 33 bits into one that does not wrap. */
export type Unwrap = (ticks: number) => number;

/**
 * Makes the `Unwrap` for a segment that begins at this timestamp and date. An edge cannot count the wraps that came
 * before it joined, so the date decides: it runs with the timestamps, and is the same on every edge.
 */
export function unwrapAt(firstTicks: number, dateMs: number): Unwrap {
  const wraps = Math.round((dateMs * TICKS_A_MS - firstTicks) / TICKS_WRAP) + 1;
  return (ticks) => wraps * TICKS_WRAP + Math.round(firstTicks + elapsedTicks(firstTicks, ticks));
}

/** The run of some video samples, if there are any. `nextDts` is the decoding time of the frame after them. */
export function videoRuns(frames: readonly VideoSample[], nextDts: number | undefined, unwrap: Unwrap): SampleRun[] {
  // An encoder that reorders frames and states no decoding times leaves only the presentation times to go by.
  const times = frames.map(({ dts }) => unwrap(dts)).sort((a, b) => a - b);
  const last = times.at(-1) ?? 0;
  const end = nextDts === undefined ? 2 * last - (times.at(-2) ?? last - LONE_FRAME_TICKS) : unwrap(nextDts);
  let time = times[0] ?? 0;
  const samples = frames.map(({ pts, isSync, chunks }, index) => {
    const duration = Math.max(1, (times[index + 1] ?? end) - time);
    const sample = { time, duration, lead: unwrap(pts) - time, isSync, chunks };
    time += duration;
    return sample;
  });
  return samples.length > 0 ? [{ trackId: TRACK_IDS.video, samples }] : [];
}

/** The runs of some audio frames, with a new one after each hole. `next` is the frame after them. */
export function audioRuns(frames: readonly AudioFrame[], next: AudioFrame | undefined, unwrap: Unwrap): SampleRun[] {
  const timeOf = ({ ticks, format }: AudioFrame): number =>
    Math.round((unwrap(ticks) / VIDEO_TIMESCALE) * format.sampleRate);
  const runs: Sample[][] = [];
  let end: number | undefined;
  for (const [index, frame] of frames.entries()) {
    const time = timeOf(frame);
    const following = frames[index + 1] ?? next;
    const step = following ? timeOf(following) - time : 0;
    const duration = step > 0 && step <= MAX_STRETCH * frame.samples ? step : frame.samples;
    if (time !== end) runs.push([]);
    runs.at(-1)?.push({ time, duration, lead: 0, isSync: true, chunks: frame.chunks });
    end = time + duration;
  }
  return runs.map((samples) => ({ trackId: TRACK_IDS.audio, samples }));
}
