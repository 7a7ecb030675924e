import { AdtsConverter } from "./aac.ts";
import { AnnexBConverter } from "./annex-b.ts";
import type { CodecName, Frame } from "./frame.ts";

/** Turns a frame as FLV and MP4 hold it into the form that MPEG-TS carries. Gives nothing if there is nothing to play. */
export type Convert = (data: Buffer, isKey: boolean) => Pick<Frame, "data" | "isKey"> | undefined;

/** The converter for a track with this decoder configuration. Throws a `TrackError` if the configuration is unusable. */
export function converterFor(codec: CodecName, configuration: Buffer): Convert {
  if (codec === "h264" || codec === "hevc") {
    const converter = new AnnexBConverter(codec, configuration);
    return (data, isKey) => converter.convert(data, isKey);
  }
  const converter = codec === "aac" ? new AdtsConverter(configuration) : undefined;
  return (data) => ({ data: converter?.convert(data) ?? data, isKey: true });
}
