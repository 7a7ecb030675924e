import HLS from "hls-parser";
import { segmentName, type Segment } from "./segments.ts";

/** A live media playlist (RFC 8216) of segments with consecutive numbers. */
export function renderPlaylist(listed: readonly Segment[], targetDurationMs: number): string {
  const segments = listed.map((segment, index) => {
    const before = listed[index - 1] ?? segment;
    return new HLS.types.Segment({
      uri: `segments/${segmentName(segment)}`,
      duration: segment.durationMs / 1000,
      discontinuity: segment.discontinuities !== before.discontinuities,
      gap: !segment.bytes,
      mediaSequenceNumber: segment.segment,
    });
  });
  // Segments from before an edit that lowered the target may still be listed.
  const targetDuration = Math.round(Math.max(targetDurationMs, ...listed.map(({ durationMs }) => durationMs)) / 1000);
  const playlist = new HLS.types.MediaPlaylist({
    version: 3,
    targetDuration,
    mediaSequenceBase: listed[0]?.segment,
    discontinuitySequenceBase: listed[0]?.discontinuities,
    segments,
  });
  return `${HLS.stringify(playlist)}\n`;
}
