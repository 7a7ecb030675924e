/** Up to here a level is a quarter of a stream, as in the thesis. Above, each is √2 times the last. */
const EVEN_UP_TO_STREAMS = 2.5;

/** Ranks an edge by its upload. An experiment may pass a peer another ranking than `levelOf`. */
export type LevelOf = (uploadBps: number, bitrateBps: number) => number;

/** The market level of the Gradient overlay (Payberah 3.3.3): edges of one level have about the same upload. */
export function levelOf(uploadBps: number, bitrateBps: number): number {
  const streams = uploadBps / bitrateBps;
  if (streams <= EVEN_UP_TO_STREAMS) return Math.round(4 * streams);
  return Math.round(4 * EVEN_UP_TO_STREAMS + 2 * Math.log2(streams / EVEN_UP_TO_STREAMS));
}
