/** What a source's publisher tells its registrar of the channel's tracks. */
export interface TrackListing {
  /** The multivariant playlist. */
  readonly ladder: string;
  /** Whether the picture is in the renditions' swarms. If not, those that are still listed only deliver their last blocks. */
  readonly isSplit: boolean;
  readonly renditions: readonly ListedRendition[];
}

export interface ListedRendition {
  readonly track: number;
  /** The sequence of the first block since the rendition last got a swarm. */
  readonly opensAt: number;
  /** An estimate from its first segment. */
  readonly bitrateBps: number;
  readonly leads: boolean;
}
