// Plays a slate's file with the source's own pacer, remuxer and packager. An edge loads this only if it has a slate.
import type { Block } from "../../../proto/generated/halocast/v1/block.ts";
import { Alarm, now } from "../../../common/process/alarm.ts";
import { InputError } from "../../../common/source-url/input-error.ts";
import type { ByteRange } from "../hls/media-playlist.ts";
import { peek } from "../ingest/origin/client/body.ts";
import type { Opened } from "../ingest/origin/client/client.ts";
import { isMp4 } from "../ingest/origin/mp4/boxes.ts";
import { SeekableFile } from "../ingest/origin/mp4/seekable-file.ts";
import { StreamPacer } from "../ingest/origin/stream-pacer.ts";
import { packetsOf } from "../mpegts/packet.ts";
import { CatchUp } from "../packaging/pace-limits.ts";
import { Packager } from "../packaging/packager.ts";

export interface SlateFile {
  readonly size: number;
  readonly etag: string;
  /** Gives the bytes from `start` up to, but not including, `end`. */
  read(start?: number, end?: number): AsyncGenerator<Buffer, void>;
}

const OPENING_BYTES = 512;
/** Sizes the blocks, and paces a stream until its timestamps do. */
const NOMINAL_BPS = 2e6;
/** A slate must last this long, and have a keyframe within this time. */
const SHORTEST_MS = 1000;
const KEYFRAME_WITHIN_MS = 10_000;
const MAX_CHECKED_BYTES = 64 * 2 ** 20;
const NOT_MEDIA = "it is not MPEG-TS with timestamps, nor MP4. Convert it with: ffmpeg -i INPUT slate.mp4";

/** Turns passes through a file into one log of marked blocks, at the file's own pace. */
export class SlatePlayer {
  readonly #packager: Packager;
  readonly #pacer = new StreamPacer(NOMINAL_BPS, 1, new CatchUp());
  readonly #alarm: Alarm = new Alarm(() => {
    this.#packager.advance(now());
    this.#alarm.by(this.#packager.dueAtMs);
  });
  readonly #stopping = new AbortController();

  /** A `targetDurationMs` of 0 takes the segments' duration from the keyframes. */
  constructor(targetDurationMs: number, emit: (block: Block, streamMs: number) => void) {
    const settings = { targetDurationMs, wholeSegments: true };
    this.#packager = new Packager({ epoch: Math.floor(now()), settings }, emit);
    this.#packager.configure(settings, NOMINAL_BPS, 1);
  }

  /** Why a file would give viewers nothing, or nothing if it plays. This reads only the file's first seconds. */
  static async problemWith(file: SlateFile): Promise<string | undefined> {
    let [hasKeyframe, playedMs, bytes] = [false, 0, 0];
    const player = new SlatePlayer(0, ({ entryPoint, payload }, streamMs) => {
      hasKeyframe ||= entryPoint !== undefined;
      [playedMs, bytes] = [streamMs, bytes + payload.length];
      if (playedMs > (hasKeyframe ? SHORTEST_MS : KEYFRAME_WITHIN_MS) || bytes > MAX_CHECKED_BYTES)
        player.#stopping.abort();
    });
    player.#pacer.hurry(Infinity);
    try {
      await player.playOnce(file);
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      return error.message.startsWith("the input") ? NOT_MEDIA : error.message;
    } finally {
      player.#alarm.stop();
    }
    const obstacle = player.#packager.obstacle(now());
    if (obstacle?.isTotal) return obstacle.text;
    if (!hasKeyframe) return `it has no keyframe in its first ${KEYFRAME_WITHIN_MS / 1000} s. Encode it with H.264.`;
    return playedMs < SHORTEST_MS / 2 ? "it lasts less than half a second. Make it longer." : undefined;
  }

  get isStopped(): boolean {
    return this.#stopping.signal.aborted;
  }

  /** Plays a file to its end, or until `stop`. What is played next follows a discontinuity. */
  async playOnce(file: SlateFile): Promise<void> {
    const deliver = (chunk: Buffer): void => {
      if (this.isStopped) return;
      this.#packager.packets(packetsOf(chunk), now());
      this.#alarm.by(this.#packager.dueAtMs);
    };
    try {
      await this.#pacer.play(this.#transportStreamOf(file), deliver, this.#stopping.signal);
    } catch (error) {
      if (!this.isStopped) throw error;
    }
    if (!this.isStopped) this.#endSegment();
  }

  /** Ends the open segment. No block is emitted after this call. */
  stop(): void {
    if (this.isStopped) return;
    this.#stopping.abort();
    this.#endSegment();
    this.#alarm.stop();
  }

  #endSegment(): void {
    this.#packager.interrupt(now());
    if (this.#packager.dueAtMs < Infinity) this.#packager.advance(Math.max(now(), this.#packager.dueAtMs));
  }

  async *#transportStreamOf(file: SlateFile): AsyncGenerator<Buffer> {
    const open = (range?: ByteRange): Opened => ({
      url: new URL("file:"),
      body: file.read(range?.offset, range && Math.min(file.size, range.offset + range.length)),
      isPartial: true,
      size: file.size,
      ageMs: 0,
    });
    const { opening, opened } = await peek(open(), OPENING_BYTES);
    const seekable = isMp4(opening) ? new SeekableFile(opened, (range) => Promise.resolve(open(range))) : undefined;
    try {
      // The MP4 library is large, so only an edge that meets such a slate loads it.
      const chunks = seekable
        ? new (await import("../ingest/origin/mp4/mp4-remuxer.ts")).Mp4Remuxer().remux(seekable)
        : opened.body;
      for await (const chunk of chunks) {
        if (this.isStopped) return;
        yield chunk;
      }
    } finally {
      seekable?.close();
    }
  }
}
