import { SegmentCache } from "../playout/segment-cache.ts";
import { parsed } from "./playlists.ts";
import { Packaged, split } from "./streams.ts";

/** A day in 2026, so that dates are as large as real ones. */
const START_MS = 1.78e12;

/** The blocks that a source makes of a transport stream which it gets at an even pace, and which then stops. */
export function blocksOf(stream: Buffer, durationMs: number, settings = {}) {
  const source = Object.assign(new Packaged(settings), { nowMs: START_MS });
  return source.feed(split(stream, Math.ceil((40 * stream.length) / durationMs))).wait(5000).blocks;
}

/** What an edge has for HLS players after some blocks. An absent block is lost. */
export class CachedHls {
  readonly cache = new SegmentCache();

  constructor(blocks = []) {
    this.play(blocks);
  }

  play(blocks) {
    for (const block of blocks) {
      if (block) this.cache.play(block, 3000, block.timestampMs);
      else this.cache.lose();
    }
    return this;
  }

  playlist(track: number) {
    return parsed(this.cache.playlist(track));
  }

  file(uri: string) {
    return this.cache.find(uri.replace("segments/", ""));
  }

  /** A track's finished segments in a row, after the first one's initialisation section. */
  joined(track: number, segments = this.playlist(track).segments): Buffer {
    const uris = [segments[0].map?.uri, ...segments.map(({ uri }) => uri)];
    return Buffer.concat(uris.flatMap((uri) => (uri && this.file(uri)?.bytes) || []));
  }
}
