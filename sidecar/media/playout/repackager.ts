import { initSection } from "../fmp4/init-section.ts";
import { audioRuns, unwrapAt, videoRuns, type Unwrap } from "../fmp4/sample-runs.ts";
import { VideoSamples } from "../fmp4/video-samples.ts";
import { FMP4_TRACKS, ONLY_TRACK } from "../hls/position.ts";
import type { AudioFormat } from "../mpegts/audio-headers.ts";
import { Multiplex } from "../mpegts/multiplex.ts";
import { isNalCodec } from "../mpegts/nal.ts";
import { packetsOf } from "../mpegts/packet.ts";
import type { Programme } from "../mpegts/programme.ts";
import { soundsOf, type Sound } from "../mpegts/sounds.ts";
import { Fmp4Track, type Original } from "./fmp4-track.ts";
import { PartDemuxer, type DemuxedPart, type Streams } from "./part-demuxer.ts";
import type { PlaylistWindow } from "./playlist-window.ts";
import type { Part, Segment } from "./segment.ts";
import type { Opening, SegmentListener } from "./stream-segments.ts";

/** The most sounds that get a track each. */
const MAX_SOUNDS = 8;

/** The tracks in fMP4 that players should get in place of the transport stream. */
export interface Replacement {
  /** The track with the picture. It has the sound too, unless that is in the others. */
  readonly track: number;
  readonly sounds: readonly { readonly track: number; readonly sound: Sound }[];
}

interface Layout extends Streams {
  /** Whether Apple's players cannot use the transport stream: it has HEVC, or several sounds to choose from. */
  readonly needsFmp4: boolean;
}

/** One segment of the transport stream on its way to fMP4. */
interface Job extends Original {
  readonly dateMs: number;
  layout: Layout | undefined;
  next?: Job;
  /** What each track holds of the segment. It is settled at the segment's first part. */
  contents?: Contents[];
  replacement?: Replacement;
  unwrap?: Unwrap | undefined;
}

interface Contents {
  readonly track: Fmp4Track;
  readonly hasPicture: boolean;
  readonly sound: { readonly pid: number; readonly format: AudioFormat } | undefined;
}

/**
 * Serves a transport stream as fragmented MP4 too, where Apple's players need that. It does no I/O. Of any other stream
 * it reads only the tables at the start of each segment.
 *
 * Invariant: a track begins only at a segment of which every edge makes the same bytes.
 * Invariant: a track that has begun lasts as long as the transport stream's playlist, whatever the stream turns into, so
 * that its players get through a switch to the backup.
 */
export class Repackager implements SegmentListener {
  readonly #windowOf: (track: number) => PlaylistWindow;
  readonly #demuxer = new PartDemuxer<Job>((part) => this.#package(part));
  readonly #tracks = new Map<number, Fmp4Track>();
  readonly #jobs = new WeakMap<Segment, Job>();
  /** The segment that is arriving, unless it is known to need nothing. */
  #job: Job | undefined;
  /** The reader of that segment's tables, until it has them. */
  #tables: Multiplex | undefined;
  /** The last segment that was packaged to its end, until the tracks have begun the next. */
  #finished: Job | undefined;
  #video: VideoSamples | undefined;
  #endings = 0;
  readonly #changed = new Set<number>();

  constructor(windowOf: (track: number) => PlaylistWindow) {
    this.#windowOf = windowOf;
  }

  /** The tracks whose playlists have changed since the last call. */
  takeChanged(): number[] {
    const changed = [...this.#changed];
    if (changed.length > 0) this.#changed.clear();
    return changed;
  }

  /** The other tracks that a player may use beside this one. */
  companionsOf(track: number): PlaylistWindow[] {
    if (track < FMP4_TRACKS.picture) return [];
    const others = [...this.#tracks].filter(([number]) => number >= FMP4_TRACKS.picture && number !== track);
    return others.map(([, { window }]) => window);
  }

  /** What takes the place of a segment: nothing if it will do itself, and "later" if its fMP4 has not been made. */
  replacementOf(segment: Segment): Replacement | "later" | undefined {
    const job = this.#jobs.get(segment);
    return job?.layout?.needsFmp4 ? (job.replacement ?? "later") : undefined;
  }

  begin(source: Segment, { dateMs, isFresh, substitutes }: Opening): void {
    const { targetDurationMs, partTargetMs, endings } = this.#windowOf(ONLY_TRACK);
    if (endings !== this.#endings || substitutes) this.#stop();
    this.#endings = endings;
    if (substitutes) return;
    // A segment whose first block is lost has no tables, and goes by those of the one before.
    const job = { source, targetDurationMs, partTargetMs, dateMs, layout: this.#job?.layout };
    if (this.#job) this.#job.next = job;
    this.#jobs.set(source, (this.#job = job));
    this.#tables = new Multiplex(undefined);
    this.#demuxer.begin(isFresh);
    this.#beginNext();
  }

  append(packets: Uint8Array): void {
    if (this.#job && this.#tables) this.#readTables(this.#job, this.#tables, packets);
    if (this.#job) this.#demuxer.append(packets);
  }

  endPart(part: Part): void {
    const segment = this.#job;
    if (segment) this.#demuxer.cut({ segment, part, durationMs: part.durationMs, endsSegment: false }, false);
  }

  end(part: Part | undefined, next: "follows" | "breaks" | "cutOff"): void {
    const segment = this.#job;
    if (!segment) return;
    if (next === "cutOff") this.#demuxer.reset();
    const { durationMs } = part ?? segment.source;
    this.#demuxer.cut({ segment, part, durationMs, endsSegment: true }, next !== "follows");
  }

  lose(): void {
    this.#demuxer.lose();
  }

  #stop(): void {
    this.#demuxer.reset();
    for (const [number, track] of this.#tracks) {
      track.end();
      this.#changed.add(number);
    }
    this.#tracks.clear();
    this.#job = this.#finished = this.#video = undefined;
  }

  #readTables(job: Job, tables: Multiplex, packets: Uint8Array): void {
    const programme = packetsOf(packets).some((packet) => tables.push(packet)) && tables.lead;
    if (!programme) return;
    this.#tables = undefined;
    job.layout = layoutOf(programme);
    if (job.layout.needsFmp4 || this.#tracks.size > 0) this.#demuxer.declare(job.layout);
    else this.#stop();
  }

  #package(demuxed: DemuxedPart<Job>): void {
    const { segment: job, part, video, endTicks, sounds } = demuxed;
    const codec = job.layout?.video?.codec;
    if (codec && codec !== this.#video?.codec) this.#video = new VideoSamples(codec);
    const { samples = [], isWhole = true } = this.#video?.convert(video, !job.contents) ?? {};
    job.contents ??= this.#plan(demuxed);
    const firstTicks = video[0]?.dts ?? [...sounds.values()].find(({ frames }) => frames[0])?.frames[0]?.ticks;
    job.unwrap ??= firstTicks === undefined ? undefined : unwrapAt(Math.round(firstTicks), job.dateMs);
    const { unwrap } = job;
    for (const { track, hasPicture, sound } of job.contents) {
      const share = sound && sounds.get(sound.pid);
      const frames = share?.frames.filter(({ format }) => sound && isSameCoding(format, sound.format)) ?? [];
      const runs = {
        video: hasPicture ? (unwrap ? videoRuns(samples, endTicks, unwrap) : []) : undefined,
        audio: unwrap ? audioRuns(frames, share?.next, unwrap) : [],
      };
      track.add(part, runs, demuxed.isExact && isWhole && (part?.isWhole ?? true));
      if (demuxed.endsSegment) track.end();
      this.#changed.add(track.window.track);
    }
    if (!demuxed.endsSegment) return;
    this.#finished = job;
    this.#beginNext();
  }

  /** Begins the tracks that a segment needs, and gives each track its initialisation section for it. */
  #plan({ segment: job, sounds: shares, isExact }: DemuxedPart<Job>): Contents[] {
    const { video, sounds = [], needsFmp4 = false } = job.layout ?? {};
    const config = video && this.#video?.config;
    const sent = sounds.map(({ pid }) => {
      const format = shares.get(pid)?.format;
      return format && { pid, format };
    });
    if (needsFmp4 && config) {
      const replacement = replacementFor(sounds, sent[0]?.format);
      const wanted = [replacement, ...replacement.sounds].map(({ track }) => track);
      const missing = wanted.filter((track) => !this.#tracks.has(track));
      if (isExact) for (const track of missing) this.#tracks.set(track, new Fmp4Track(this.#windowOf(track)));
      if (isExact || missing.length === 0) job.replacement = replacement;
    }
    return [...this.#tracks].map(([number, track]) => {
      const picture = number < FMP4_TRACKS.firstSound ? config : undefined;
      // A language that the stream has lost gets the first sound, so that its viewers are not left in silence.
      const sound = number === FMP4_TRACKS.picture ? undefined : (sent[number - FMP4_TRACKS.firstSound] ?? sent[0]);
      track.begin(job);
      if (picture ?? sound) track.initialise(initSection(picture, sound?.format));
      return { track, hasPicture: picture !== undefined, sound };
    });
  }

  /** Begins the tracks' next segment as soon as it is known, so that their playlists always hint at the next part. */
  #beginNext(): void {
    const next = this.#finished?.next;
    if (!next) return;
    this.#finished = undefined;
    for (const [number, track] of this.#tracks) {
      track.begin(next);
      this.#changed.add(number);
    }
  }
}

function layoutOf(programme: Programme): Layout {
  const { pid = 0, codec } = programme.video ?? {};
  const all = soundsOf(programme);
  // Browsers do not play MPEG audio from MP4, so it is no language to choose.
  const choices = all.filter(({ syntax }) => syntax !== "mpeg").slice(0, MAX_SOUNDS);
  const hasChoice = choices.length > 1 && choices.some((sound) => sound.pid === programme.audio?.pid);
  return {
    video: isNalCodec(codec) ? { pid, codec } : undefined,
    sounds: choices.length > 0 ? choices : all.slice(0, 1),
    needsFmp4: codec === "hevc" || (codec === "h264" && hasChoice),
  };
}

/** Apple's HLS authoring specification wants languages and surround sound apart from the picture (9.6 and 9.7). */
function replacementFor(sounds: readonly Sound[], first: AudioFormat | undefined): Replacement {
  if (sounds.length < 2 && (first?.channels ?? 0) <= 2) return { track: FMP4_TRACKS.muxed, sounds: [] };
  return {
    track: FMP4_TRACKS.picture,
    sounds: sounds.map((sound, index) => ({ track: FMP4_TRACKS.firstSound + index, sound })),
  };
}

/** Whether a frame fits the initialisation section of another. Only AAC's frames do not describe themselves. */
function isSameCoding(one: AudioFormat, other: AudioFormat): boolean {
  const isSameKind = one.codec === other.codec && one.sampleRate === other.sampleRate;
  return isSameKind && (one.codec !== "aac" || one.config.equals(other.config));
}
