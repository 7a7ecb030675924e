import { readAudioHeader } from "../mpegts/audio-headers.ts";
import type { Findings } from "./findings.ts";

const ID3_HEADER_BYTES = 10;

/** Looks into a segment of packed audio, which is bare frames after ID3 tags (RFC 8216, 3.4). */
export function probePackedAudio(segment: Buffer): Findings {
  let at = 0;
  while (segment.toString("latin1", at, at + 3) === "ID3")
    at += ID3_HEADER_BYTES + segment.subarray(at + 6, at + 10).reduce((size, byte) => 128 * size + byte, 0);
  const syntaxes = ["adts", "dolby", "mpeg"] as const;
  const [header] = syntaxes.flatMap((syntax) => readAudioHeader(syntax, segment.subarray(at)) ?? []);
  return { sound: header && { codec: header.format.name, channels: header.format.channels } };
}
