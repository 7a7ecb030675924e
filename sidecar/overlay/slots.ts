/** The share of an upload that children may take. The rest pays for catching up and for repairs. */
export const USABLE_SHARE = 0.975;

/** What is left of an upload after its whole slots is counted in these fractions of a slot. */
export const PARTS_A_SLOT = 8;

/** A wider fan-out gives shallower trees, but the last child waits for every copy before its own. */
export const FAN_OUT = 8;

/** How many children an upload can feed with one stripe each. */
export function slotsFor(uploadBps: number, bitrateBps: number, stripes: number): number {
  return Math.floor((uploadBps * USABLE_SHARE * stripes) / bitrateBps);
}

/** The parts of a slot that an upload has beyond its whole slots. */
export function partsFor(uploadBps: number, bitrateBps: number, stripes: number): number {
  return slotsFor(uploadBps, bitrateBps, stripes * PARTS_A_SLOT) % PARTS_A_SLOT;
}

/** An edge's slots, packed evenly into as few trees as the fan-out allows. */
export function quotasFor(slots: number, stripes: number): number[] {
  const trees = Math.min(stripes, Math.ceil(slots / FAN_OUT));
  return Array.from({ length: trees }, (_, index) => Math.floor((slots + index) / trees));
}

/**
 * The source's slots for the overlay, after one stream has gone to the store. It is never less than one a stripe,
 * because the store passes on the stripes that a weak source cannot send twice.
 */
export function sourceSlots(slots: number, stripes: number): number {
  return Math.max(stripes, slots - stripes);
}
