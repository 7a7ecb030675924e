import { CustomSource, Input, Logging, LogLevel, MP4, QTFF, ReadableStreamSource, type Source } from "mediabunny";
import type { Frame } from "../../../remux/frame.ts";
import { Muxer } from "../../../remux/muxer.ts";
import { InputError } from "../../../../../common/source-url/input-error.ts";
import { OriginError } from "../client/origin-error.ts";
import { BoxChecker, MAX_HELD_BYTES, TRUNCATED } from "./boxes.ts";
import { BLOCK_BYTES, type SeekableFile } from "./seekable-file.ts";
import { chooseTrack, framesOf, type Mp4Track } from "./tracks.ts";

// The library would write plain text into the source's JSON log.
Logging.level = LogLevel.Silent;

const ROTATED = "the MP4 file asks players to rotate its picture, which MPEG-TS cannot. Encode it upright.";

/** Turns an MP4 or QuickTime file into MPEG-TS, one pass at a time, without transcoding. */
export class Mp4Remuxer {
  #isRotated = false;
  /** Why the last pass ended early. A fault shows only when it is reached, so it is reported during the next pass. */
  #fault: string | undefined;

  /** What is wrong with the file although it plays. */
  get flaw(): string | undefined {
    return this.#fault ?? (this.#isRotated ? ROTATED : undefined);
  }

  async *remux(file: SeekableFile): AsyncGenerator<Buffer> {
    const boxes = new BoxChecker(file);
    const input = new Input({ source: await sourceFor(file, boxes), formats: [MP4, QTFF] });
    let hasPlayed = false;
    try {
      const [video, audio] = [await chooseTrack(input, "video"), await chooseTrack(input, "audio")];
      this.#isRotated = video?.source.isVideoTrack() ? (await video.source.getRotation()) !== 0 : false;
      for await (const packets of multiplex([video, audio].filter((track) => track !== undefined))) {
        hasPlayed = true;
        yield packets;
      }
      await boxes.checkCached();
      this.#fault = boxes.isTruncated ? TRUNCATED : undefined;
      if (!hasPlayed) throw new InputError(boxes.isTruncated ? TRUNCATED : "the MP4 file has fewer than two frames.");
    } catch (error) {
      const failure = error instanceof InputError ? error : unreadable(error);
      if (hasPlayed && !(failure instanceof OriginError)) this.#fault = failure.message;
      throw failure;
    } finally {
      input.dispose();
    }
  }
}

/**
 * Chooses how the demuxer reads a file. A fragmented file without ranges is given as a stream, because with a known
 * size the demuxer looks at the end first. That would take the whole download, and a live stream has no end.
 */
async function sourceFor(file: SeekableFile, boxes: BoxChecker): Promise<Source> {
  const { isFragmented } = await boxes.readLayout();
  const read = async (start: number, end: number): Promise<Buffer> => {
    const bytes = await file.read(start, end);
    if (isFragmented) await boxes.checkCached();
    return bytes;
  };
  // A read that fails while nothing waits for it fails again when its bytes are needed.
  const handleUnhandledError = (): void => undefined;
  if (!isFragmented || (await file.hasRanges())) {
    const size = await file.measure();
    if (!isFragmented && boxes.isTruncated) throw new InputError(TRUNCATED);
    return new CustomSource({ getSize: () => size, read, maxCacheSize: BLOCK_BYTES, handleUnhandledError });
  }
  let offset = 0;
  const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
    const bytes = await read(offset, (offset += BLOCK_BYTES));
    if (bytes.length > 0) controller.enqueue(bytes);
    else controller.close();
  };
  const stream = new ReadableStream({ pull }, { highWaterMark: 0 });
  return new ReadableStreamSource(stream, { maxCacheSize: MAX_HELD_BYTES, handleUnhandledError });
}

/** Yields the tracks' frames as MPEG-TS, by decoding time. A file of one frame has no pace, and yields nothing. */
async function* multiplex(tracks: readonly Mp4Track[]): AsyncGenerator<Buffer> {
  const muxer = new Muxer();
  const heads: { frame: Frame; rest: AsyncGenerator<Frame, void> }[] = [];
  const advance = async (rest: AsyncGenerator<Frame, void>): Promise<void> => {
    const { value: frame } = await rest.next();
    if (frame) heads.push({ frame, rest });
    heads.sort((a, b) => a.frame.dts - b.frame.dts);
  };
  for (const track of tracks) await advance(framesOf(track));
  for (const { frame } of heads) muxer.list(frame.kind, frame.codec);
  // An edit list may put the first frames far before zero.
  const start = heads[0]?.frame.dts ?? 0;
  let hasSecondFrame = false;
  for (let head = heads.shift(); head; head = heads.shift()) {
    const { frame, rest } = head;
    await advance(rest);
    if (!(hasSecondFrame ||= heads.length > 0)) return;
    const packets = muxer.push({ ...frame, dts: frame.dts - start, pts: frame.pts - start });
    if (packets.length > 0) yield packets;
  }
  if (hasSecondFrame) yield muxer.flush();
}

/** Describes an error of the demuxer. The demuxer never sees the URL, so its message holds no secret. */
function unreadable(error: unknown): InputError {
  const message = error instanceof Error ? error.message : "";
  if (/encrypt|decrypt/i.test(message)) return new InputError("the MP4 file is encrypted, and cannot be played.");
  if (message.includes("evicted"))
    return new InputError(
      "the server ignores Range, and the MP4 file's tracks lie too far apart to be read in one pass.",
    );
  return new InputError(`the MP4 file is damaged: ${JSON.stringify(message.slice(0, 120))}.`);
}
