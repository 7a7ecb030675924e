import {
  EncodedPacketSink,
  type EncodedPacket,
  type Input,
  type InputAudioTrack,
  type InputVideoTrack,
} from "mediabunny";
import { TICKS_A_MS } from "../../../mpegts/packet.ts";
import { converterFor } from "../../../remux/converter.ts";
import { TrackError, type CodecName, type Frame, type TrackKind } from "../../../remux/frame.ts";
import { InputError } from "../../../../../common/source-url/input-error.ts";
import { MAX_HELD_BYTES, tooLarge } from "./boxes.ts";
import { DecodeTimes } from "./decode-times.ts";

/** The codecs that MPEG-TS carries, by the demuxer's names for them. */
const CODECS: Record<string, CodecName> = {
  avc: "h264",
  hevc: "hevc",
  aac: "aac",
  mp3: "mp3",
  ac3: "ac3",
  eac3: "eac3",
};
const REMEDIES = {
  video: "Use H.264 or HEVC: ffmpeg -i INPUT -c:v libx264 -pix_fmt yuv420p -c:a aac OUTPUT.mp4",
  audio: "Use AAC: ffmpeg -i INPUT -c:v copy -c:a aac OUTPUT.mp4",
};

type InputTrack = InputVideoTrack | InputAudioTrack;

export interface Mp4Track {
  readonly kind: TrackKind;
  readonly codec: CodecName;
  readonly source: InputTrack;
}

/** Chooses the file's main track of a kind, or another if only that can be carried. Throws if none can. */
export async function chooseTrack(input: Input, kind: TrackKind): Promise<Mp4Track | undefined> {
  const main = await (kind === "video" ? input.getPrimaryVideoTrack() : input.getPrimaryAudioTrack());
  if (!main) return undefined;
  for (const source of [main, ...(await (kind === "video" ? input.getVideoTracks() : input.getAudioTracks()))]) {
    const codec = CODECS[(await source.getCodec()) ?? ""];
    if (codec) return { kind, codec, source };
  }
  const name = (await main.getCodec()) ?? String(await main.getInternalCodecId()).replace(/[^\w.-]/g, "");
  throw new InputError(`the MP4 file's ${kind} is ${name}, which cannot be carried. ${REMEDIES[kind]}`);
}

/** A track's frames in decoding order, with the start of its edit list applied to their times. */
export async function* framesOf({ kind, codec, source }: Mp4Track): AsyncGenerator<Frame, void> {
  const decodeTimes = new DecodeTimes<Omit<Frame, "dts">>();
  try {
    const { description = new Uint8Array() } = ((await source.getDecoderConfig()) ?? {}) as {
      description?: Uint8Array;
    };
    const convert = converterFor(codec, bufferOf(description));
    for await (const { data, type, timestamp } of packetsOf(source)) {
      const converted = convert(bufferOf(data), type === "key");
      if (!converted) continue;
      const frame = { kind, codec, pts: Math.round(timestamp * 1000 * TICKS_A_MS), ...converted };
      if (kind === "video") yield* decodeTimes.push(frame);
      else yield { ...frame, dts: frame.pts };
    }
    yield* decodeTimes.flush();
  } catch (error) {
    throw error instanceof TrackError ? new InputError(`the MP4 file's ${kind} ${error.message}.`) : error;
  }
}

/** Yields a track's packets. Each packet's size is checked before its bytes are read. */
async function* packetsOf(source: InputTrack): AsyncGenerator<EncodedPacket> {
  const sink = new EncodedPacketSink(source);
  for (let last: EncodedPacket | null = null; ;) {
    const next = (metadataOnly: boolean): Promise<EncodedPacket | null> =>
      last ? sink.getNextPacket(last, { metadataOnly }) : sink.getFirstPacket({ metadataOnly });
    if (((await next(true))?.byteLength ?? 0) > MAX_HELD_BYTES) throw tooLarge("a frame");
    last = await next(false);
    if (!last) return;
    if (last.byteLength > 0) yield last;
  }
}

function bufferOf({ buffer, byteOffset, byteLength }: Uint8Array): Buffer {
  return Buffer.from(buffer, byteOffset, byteLength);
}
