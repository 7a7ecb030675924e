import { RARE_VIDEO_TYPES } from "./codecs.ts";
import { obstacleOf, type Obstacle } from "./obstacle.ts";
import { FIRST_KEYFRAME_MS, LONGEST_GOP_MS, Picture, type FrameHead } from "./picture.ts";
import { ProgrammeClock, type Step } from "./programme-clock.ts";
import { identityOf, type Programme, type Stream } from "./programme.ts";

/** This long after a video frame began, all of it has come, so a segment may end without waiting for the next one. */
const BETWEEN_FRAMES_MS = 100;

type TrackRole = "picture" | "sound";

/** The tracks that HLS segments hold, which change only at a discontinuity. */
export interface Layout {
  readonly programme: Programme;
  /** The programme's streams, without a picture or a sound that is not being sent. Players would wait for those. */
  readonly streams: readonly Stream[];
}

/** What one frame means for the cutting of the programme. */
export interface FrameVerdict {
  /** Whether a new viewer can start at the frame. */
  readonly isKey: boolean;
  /** Whether the input's silence was only a still, so that present viewers can go on here without a keyframe. */
  readonly resumes?: boolean;
  readonly step: Step;
  /** Whether the layout or the picture size changes at the frame. */
  readonly changesTracks: boolean;
  /** Whether the PMT has changed. If the layout has not, the segments must go on under tables of their own. */
  readonly needsNewSegment: boolean;
  readonly layout: Layout;
  /** The parameter sets that a viewer who starts here needs, if the frame lacks them. */
  readonly parameterSets?: Buffer | undefined;
}

/**
 * Follows the picture and the sound of a programme as they begin, pause, change and end. The picture leads, which
 * means that segments are timed and cut by it. The sound keeps the time through a still, and the picture
 * stays in the layout, because its next frames are predicted from those before. Only a picture that nobody can be
 * decoding, for want of a keyframe, is left out. The sound then leads until that keyframe comes.
 */
export class Tracks {
  #programme: Programme | undefined;
  #clock = new ProgrammeClock();
  /** The clock from before a silence of the input, until the next video frame, if the picture could be decoded then. */
  #clockBeforePause: ProgrammeClock | undefined;
  #picture = new Picture("other");
  #layout: Layout | undefined;
  #size: string | undefined;
  #hasNewPmt = false;
  #pictureAtMs = -Infinity;
  #isSoundAlone = false;
  /** Since when video frames have come of which none could start a segment. */
  #waitingSinceMs: number | undefined;
  #needsKeyframe = true;
  #isScrambled = { picture: false, sound: false };
  #hasUnknownPicture = false;
  /** Which tracks have had a frame in the origin's present segment, and in the one before if the input is HLS. */
  #inSegment = { picture: false, sound: false };
  #inLastSegment: Record<TrackRole, boolean> | undefined;

  obstacle(nowMs: number): Obstacle | undefined {
    const programme = this.#programme;
    if (!programme) return undefined;
    const { lacksParameterSets, usesIntraRefresh, hasRareKeyframes } = this.#picture;
    const hasPictureStopped =
      programme.video !== undefined && this.#clock.hasPictureStopped && this.#mayHaveStopped("picture");
    // The wait counts up to the last frame, since an input that brings no frames says nothing of its keyframes.
    const isOverdue = this.#isSoundAlone || this.#waitedMs(Math.min(nowMs, this.#pictureAtMs)) > FIRST_KEYFRAME_MS;
    return obstacleOf(programme, {
      isPictureScrambled: this.#isScrambled.picture,
      isSoundScrambled: this.#isScrambled.sound,
      hasUnknownPicture: this.#hasUnknownPicture,
      hasPictureStopped,
      hasSoundStopped: this.#clock.hasSoundStopped && this.#mayHaveStopped("sound"),
      awaitsKeyframe: this.#waitingSinceMs !== undefined && isOverdue,
      lacksParameterSets,
      usesIntraRefresh,
      hasRareKeyframes,
      isSoundAlone: this.#isSoundAlone,
    });
  }

  /** Takes the programme as its latest PMT has it. */
  declare(programme: Programme): void {
    const before = this.#programme;
    if (programme === before) return;
    this.#programme = programme;
    if (before && identityOf(before.streams) === identityOf(programme.streams)) return;
    this.#hasNewPmt = true;
    this.#hasUnknownPicture = programme.streams.some(({ type }) => RARE_VIDEO_TYPES.includes(type));
    this.#isScrambled = { picture: false, sound: false };
    if (before?.audioPid !== programme.audioPid) this.#clock.forgetSound();
    if (before?.video?.pid === programme.video?.pid && before?.video?.codec === programme.video?.codec) return;
    this.#picture = new Picture(programme.video?.codec ?? "other");
    this.#clock.forgetPicture();
    this.#clockBeforePause = undefined;
    // A picture that joins the sound is left out until its first keyframe, so that the sound goes on meanwhile.
    this.#isSoundAlone = this.#layout !== undefined && (this.#isSoundAlone || !before?.video);
    this.#needsKeyframe = true;
    this.#waitingSinceMs = undefined;
  }

  /** Notes that the input has paused. What its encoder sent earlier, such as the parameter sets, still holds. */
  pause(): void {
    if (!this.#needsKeyframe) this.#clockBeforePause = this.#clock;
    this.#clock = new ProgrammeClock();
    this.#layout = undefined;
    this.#isSoundAlone = false;
    this.#needsKeyframe = true;
    this.#waitingSinceMs = undefined;
  }

  /** Notes that an origin's segment begins. Its tracks may come one after the other, so it is judged when whole. */
  beginSegment(): void {
    this.#inLastSegment = this.#inLastSegment ? this.#inSegment : { picture: true, sound: true };
    this.#inSegment = { picture: false, sound: false };
  }

  /** Notes a packet with a video stream id in a stream that the PMT does not declare as video. */
  noteUnknownPicture(): void {
    this.#hasUnknownPicture = true;
  }

  noteScrambling(track: TrackRole, isScrambled: boolean): void {
    this.#isScrambled[track] = isScrambled;
  }

  /** Takes a video frame. Returns nothing if the sound leads and the frame does not change that. */
  picture(head: FrameHead, ticks: number | undefined, nowMs: number): FrameVerdict | undefined {
    const resumes = head.followsOn && !this.#isSoundAlone && this.#clockBeforePause?.isOnTime(ticks, nowMs) === true;
    this.#clockBeforePause = undefined;
    const step = this.#clock.picture(ticks, nowMs);
    this.#pictureAtMs = nowMs;
    const entry = this.#picture.read(head, step === "jump" ? 0 : Math.max(0, step));
    this.#inSegment.picture = true;
    this.#needsKeyframe = !entry && !resumes && (this.#needsKeyframe || step === "jump");
    this.#waitingSinceMs = this.#needsKeyframe ? (this.#waitingSinceMs ?? nowMs) : undefined;
    if (!entry) {
      const verdict = this.#isSoundAlone ? undefined : this.#verdict(false, step);
      return verdict && { ...verdict, resumes };
    }
    const takesOver = this.#isSoundAlone;
    this.#isSoundAlone = false;
    // The picture's own step does not say how far the sound has come.
    const verdict = this.#verdict(true, takesOver ? "jump" : step);
    const isResized = this.#size !== undefined && this.#size !== this.#picture.size;
    this.#size = this.#picture.size;
    return verdict && { ...verdict, ...entry, changesTracks: verdict.changesTracks || isResized };
  }

  /** Takes an audio frame. Returns nothing while the picture leads and moves. */
  sound(ticks: number | undefined, nowMs: number): FrameVerdict | undefined {
    const step = this.#clock.sound(ticks, nowMs);
    this.#inSegment.sound = true;
    if (this.#isSoundAlone || !this.#programme?.video) return this.#verdict(true, step);
    const stepInPause = this.#clock.stepInPause();
    this.#picture.stand(stepInPause ?? 0);
    const isStill = this.#clock.hasPictureStopped;
    if ((isStill && this.#needsKeyframe) || this.#waitedMs(nowMs) > LONGEST_GOP_MS) {
      this.#isSoundAlone = true;
      return this.#verdict(true, stepInPause ?? step);
    }
    const isBetweenFrames = nowMs - this.#pictureAtMs >= BETWEEN_FRAMES_MS;
    const holdsSound = this.#layout?.streams.some(({ pid }) => pid === this.#programme?.audioPid) ?? true;
    // The open segment cannot go on if the PMT has changed and no picture follows, or if it would hold nothing.
    const isOutdated = this.#hasNewPmt && this.#layout !== undefined && (this.#needsKeyframe || isBetweenFrames);
    // The same holds if the sound has a new format: one such frame breaks a browser's decoder, and a gap stalls it.
    if (isOutdated || this.#holdsOlderSound || (stepInPause !== undefined && (step === "jump" || !holdsSound))) {
      this.#needsKeyframe = true;
      return this.#verdict(false, "jump");
    }
    // In a long still, a new viewer starts on the sound.
    return stepInPause === undefined ? undefined : this.#verdict(isStill, stepInPause);
  }

  /** Whether the open segment has the sound's PID in another codec or format than it now has. */
  get #holdsOlderSound(): boolean {
    if (!this.#hasNewPmt) return false;
    const [held, sent] = [this.#layout, this.#programme].map((one) =>
      identityOf(one?.streams.filter(({ pid }) => pid === this.#programme?.audioPid) ?? []),
    );
    return held !== "" && held !== sent;
  }

  #mayHaveStopped(track: TrackRole): boolean {
    return !this.#inLastSegment || !(this.#inLastSegment[track] || this.#inSegment[track]);
  }

  #waitedMs(nowMs: number): number {
    return nowMs - (this.#waitingSinceMs ?? nowMs);
  }

  /**
   * Updates the layout at a frame, and gives the frame's verdict. While the picture goes on, a change to the other
   * tracks waits for its next keyframe, because a player shows nothing from a discontinuity until a keyframe.
   */
  #verdict(isKey: boolean, step: Step): FrameVerdict | undefined {
    const programme = this.#programme;
    if (!programme) return undefined;
    const { video, audio } = programme;
    const absentPid = this.#isSoundAlone ? video?.pid : video && this.#clock.hasSoundStopped ? audio?.pid : undefined;
    const wanted = { programme, streams: programme.streams.filter(({ pid }) => pid !== absentPid) };
    const before = this.#layout ?? wanted;
    const differs = identityOf(before.streams) !== identityOf(wanted.streams);
    const waits = differs && !isKey && !this.#needsKeyframe;
    const needsNewSegment = this.#hasNewPmt;
    this.#hasNewPmt = false;
    this.#layout = waits ? before : wanted;
    return { isKey, step, changesTracks: differs && !waits, needsNewSegment, layout: this.#layout };
  }
}
