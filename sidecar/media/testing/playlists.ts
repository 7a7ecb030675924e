import HLS from "hls-parser";
import { Parser } from "m3u8-parser";
import { expect } from "vitest";

HLS.setOptions({ strictMode: true });

/** Reads a playlist with two parsers that are not ours. The first throws at a breach of the standard. */
export function parsed(text) {
  // Unlike the standard, it wants version 8 for a gap, and a segment's last part to be long until the EXTINF is there.
  const versioned = text.includes("#EXT-X-GAP") ? text.replace(/VERSION:\d/, "VERSION:8") : text;
  const target = /PART-TARGET=(.*)/.exec(text)?.[1];
  HLS.parse(versioned.replace(/(?<=PART:DURATION=)[\d.]+(?=.*\n#EXT-X-PRELOAD-HINT.*\.0\.(?:ts|m4s))/, target));
  const parser = new Parser();
  parser.push(text);
  parser.end();
  return parser.manifest;
}

/** Checks each reload of one playlist against those before it, by the rules that players rely on. */
export class Reloads {
  /** By media sequence number. */
  segments = new Map();
  latest;

  read(text) {
    const playlist = parsed(text);
    const { mediaSequence, targetDuration, segments } = playlist;
    expect(mediaSequence).toBeGreaterThanOrEqual(this.latest?.mediaSequence ?? 0);
    expect(targetDuration).toBe(this.latest?.targetDuration ?? targetDuration);
    expect(playlist.endList).toBeUndefined();
    for (const [index, segment] of segments.entries()) {
      const number = mediaSequence + index;
      const { uri, duration, timeline } = this.segments.get(number) ?? segment;
      expect(segment).toMatchObject({ uri, duration, timeline });
      expect(segment.timeline).toBeGreaterThanOrEqual(this.segments.get(number - 1)?.timeline ?? 0);
      expect(Math.round(segment.duration)).toBeLessThanOrEqual(targetDuration);
      this.segments.set(number, segment);
    }
    // hls.js holds the segment after the last to the count of discontinuities that it had then.
    const counted = (upTo) =>
      playlist.discontinuitySequence + playlist.discontinuityStarts.filter((at) => at <= upTo - mediaSequence).length;
    const next = mediaSequence + segments.length;
    if (this.foretold && this.foretold.number >= mediaSequence)
      expect(counted(this.foretold.number)).toBe(this.foretold.count);
    this.foretold = text.includes("#EXT-X-PART:") && { number: next, count: counted(next) };
    return (this.latest = playlist);
  }

  get all() {
    return [...this.segments.values()];
  }
}
