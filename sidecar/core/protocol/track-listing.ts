/** What a source's publisher tells its registrar of the channel's tracks. */
export interface TrackListing {
  /** The multivariant playlist. */
  readonly ladder: string;
  /** Whether the picture is in the renditions' swarms. If not, those that are still listed only deliver their last blocks. */
  readonly isSplit: boolean;
  readonly renditions: readonly ListedRendition[];
  /** Whether a channel that is delivered on demand has nothing to serve at /live.ts. */
  readonly lacksStream?: boolean | undefined;
}

export interface ListedRendition {
  readonly track: number;
  /** The sequence of the first block since the rendition last got a swarm. */
  readonly opensAt: number;
  /** An estimate from its first segment. */
  readonly bitrateBps: number;
  readonly leads: boolean;
}
