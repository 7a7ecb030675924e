import { LONGEST_GOP_MS } from "./picture.ts";
import type { Programme } from "./programme.ts";

/** Why a viewer who comes now would miss the picture or the sound, although the stream arrives. */
export interface Obstacle {
  /** The cause and the remedy, for the channel's status and the player page. */
  readonly text: string;
  /** Whether no player gets anything. Otherwise some get a part of the programme, or get it late. */
  readonly isTotal: boolean;
}

/** What has been seen of a programme's tracks. */
export interface Symptoms {
  readonly isPictureScrambled: boolean;
  readonly isSoundScrambled: boolean;
  /** A track carries video in a codec that the PMT does not name, or that no HLS player takes. */
  readonly hasUnknownPicture: boolean;
  readonly hasPictureStopped: boolean;
  readonly hasSoundStopped: boolean;
  /** Video frames arrive, and viewers have been kept waiting for one to start at. */
  readonly awaitsKeyframe: boolean;
  readonly lacksParameterSets: boolean;
  readonly usesIntraRefresh: boolean;
  readonly hasRareKeyframes: boolean;
  /** Viewers are being given the sound without the picture. */
  readonly isSoundAlone: boolean;
}

const USUAL_CODECS = "Send H.264 and AAC.";
const MORE_KEYFRAMES = "Set the encoder's keyframe interval to 2 s.";

/** The gravest obstacle, if there is any. */
export function obstacleOf({ video, audio }: Programme, seen: Symptoms): Obstacle | undefined {
  const partial = (text: string): Obstacle => ({ text, isTotal: false });
  const hasClearSound = audio !== undefined && !seen.isSoundScrambled && !seen.hasSoundStopped;
  if (seen.isPictureScrambled || seen.isSoundScrambled) {
    const hasClearPicture = video !== undefined && !seen.isPictureScrambled;
    const text = "the stream is scrambled, so only a receiver with its keys can play it. Descramble it first.";
    return { text, isTotal: !hasClearSound && !hasClearPicture };
  }
  if (!video && (seen.hasUnknownPicture || !audio)) {
    const what = seen.hasUnknownPicture ? "the picture is in a codec" : "the stream has only tracks";
    return { text: `${what} that players cannot take from MPEG-TS. ${USUAL_CODECS}`, isTotal: !hasClearSound };
  }
  if (seen.hasPictureStopped)
    return partial("the encoder sends sound but no picture, so a new viewer gets only the sound.");
  if (seen.awaitsKeyframe) {
    const text = `no keyframe has come, so a new viewer gets no picture. ${MORE_KEYFRAMES}`;
    return { text, isTotal: !seen.isSoundAlone };
  }
  if (seen.lacksParameterSets) {
    const text = "the picture lacks its parameter sets (SPS and PPS). Have the encoder repeat them with each keyframe.";
    return { text, isTotal: !hasClearSound };
  }
  if (video && !video.isForBrowsers)
    return partial(`the picture is ${video.name}, which browsers cannot play. ${USUAL_CODECS}`);
  if (seen.usesIntraRefresh)
    return partial("the picture has intra refresh and no keyframes, so browsers cannot start on it. Send keyframes.");
  if (seen.hasRareKeyframes)
    return partial(`keyframes are over ${LONGEST_GOP_MS / 1000} s apart, so a new viewer waits. ${MORE_KEYFRAMES}`);
  if (audio && seen.hasSoundStopped) return partial("the encoder sends a picture but no sound.");
  if (audio && !audio.isForBrowsers)
    return partial(`the sound is ${audio.name}, which browsers cannot play from MPEG-TS. ${USUAL_CODECS}`);
  return undefined;
}
