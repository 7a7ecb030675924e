import type { PlaylistWindow } from "./playlist-window.ts";
import { keyframeBytesOf } from "./segment-probe.ts";

/**
 * Renders a track's I-frame playlist (RFC 8216, 4.3.3.6), from which Apple's players show pictures while a viewer scrubs.
 * It lists the first frame of each segment as a range of its bytes, and a gap where that is no keyframe.
 */
export function renderIframePlaylist(window: PlaylistWindow): string {
  const listed = window.listed().filter(({ segment }) => !segment.isOpen);
  const [first] = listed;
  let mapInForce = "";
  const entries = listed.flatMap(({ segment, isBreak }) => {
    const { name, durationMs, lines } = segment;
    const bytes = keyframeBytesOf(segment);
    const map = bytes && lines.map !== mapInForce ? [(mapInForce = lines.map)] : [];
    return [
      ...(isBreak ? ["#EXT-X-DISCONTINUITY"] : []),
      ...map,
      ...lines.tags.filter((tag) => tag.startsWith("#EXT-X-PROGRAM-DATE-TIME:")),
      `#EXTINF:${Math.round(durationMs * 1000) / 1e6},`,
      bytes ? `#EXT-X-BYTERANGE:${bytes}@0` : "#EXT-X-GAP",
      `segments/${name}`,
    ];
  });
  return [
    "#EXTM3U",
    "#EXT-X-VERSION:6",
    `#EXT-X-TARGETDURATION:${Math.round(window.targetDurationMs / 1000)}`,
    `#EXT-X-MEDIA-SEQUENCE:${first?.segment.segment ?? 0}`,
    `#EXT-X-DISCONTINUITY-SEQUENCE:${first ? first.segment.discontinuities - Number(first.isBreak) : 0}`,
    "#EXT-X-I-FRAMES-ONLY",
    ...entries,
    "",
  ].join("\n");
}
