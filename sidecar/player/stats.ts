/** What an edge serves at `/stats`. The figures are for its last ten seconds. */
export interface EdgeStats {
  readonly channel: string;
  readonly edge: string;
  readonly zone: string;
  readonly uploadBps: number;
  readonly latencyMs: number;
  readonly children: number;
  /** Why a new viewer would miss the picture or the sound, although the stream arrives. */
  readonly obstacle: string | undefined;
  /** The mean delay from the source, which is absent while no blocks arrive. */
  readonly delayMs: number | undefined;
  readonly continuity: number | undefined;
  /** The received bitrate, by the role of the sender. */
  readonly receivedBps: Record<string, number>;
}
