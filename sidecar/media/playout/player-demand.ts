import type { ServerResponse } from "node:http";

/** What a player needs of the channel. */
export interface Want {
  /** The track of a playlist or a segment, or "stream" for the continuous stream. */
  readonly track: number | "stream";
}

/** What the routes tell an edge that takes only what is watched, and what they learn from it. */
export interface PlayerDemand {
  /** Makes the edge take a track. With a response, the linger begins only when that has closed. */
  want(want: Want, response?: ServerResponse): void;
  /** Makes the edge take a cheap rendition unless it takes another, for an MPD, which any rendition's bundles describe. */
  wantAny(response: ServerResponse): void;
  /** Tells the tracks that the edge takes now. It is absent if the edge takes all, all the time. */
  readonly takes?: (track: number) => boolean;
  /** Whether the edge takes a lower variant in place of a track, because its link is too thin. */
  isOverCeiling(track: number): boolean;
  /** Fetches some segments before the first that the edge has of a track. Returns false if no more can be had. */
  reachBack(track: number, segments: number): boolean;
  /** Whether a track has been asked for so lately that its segments may still be on their way. */
  isStarting(track: number): boolean;
  /** Whether the edge takes anything now. */
  readonly isWatched: boolean;
  /** The channel's ladder, which is known while no rendition is taken. It is empty for a single stream. */
  readonly ladder: string;
  /** Whether an edge that is asked for a rendition could play it. */
  readonly canPlay: boolean;
}

/** The demand of an edge or a portal that takes the whole stream all the time. */
export const TAKES_ALL: PlayerDemand = {
  want: () => undefined,
  wantAny: () => undefined,
  isOverCeiling: () => false,
  reachBack: () => false,
  isStarting: () => false,
  isWatched: true,
  ladder: "",
  canPlay: true,
};
