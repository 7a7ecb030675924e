/** The share of an upload that children may take. The rest pays for catching up and for repairs. */
export const USABLE_SHARE = 0.975;

/** How many children an upload can feed with one stripe each. */
export function slotsFor(uploadBps: number, bitrateBps: number, stripes: number): number {
  return Math.floor((uploadBps * USABLE_SHARE * stripes) / bitrateBps);
}

/**
 * The source's slots for the overlay, after one stream has gone to the store. It is never less than one a stripe,
 * because the store passes on the stripes that a weak source cannot send twice.
 */
export function sourceSlots(slots: number, stripes: number): number {
  return Math.max(stripes, slots - stripes);
}
