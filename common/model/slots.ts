/** The share of an upload that children may take. The rest pays for catching up and for repairs. */
export const USABLE_SHARE = 0.975;

/** What is left of an upload after its whole slots is counted in these fractions of a slot. */
export const PARTS_A_SLOT = 8;

/** A wider fan-out gives shallower trees, but the last child waits for every copy before its own. */
export const FAN_OUT = 8;

/** Rounding in a division must not cost a slot. */
const EPSILON = 1e-9;

/** The copies of the stream that an upload can send. */
export function streamsFor(uploadBps: number, bitrateBps: number): number {
  return (uploadBps * USABLE_SHARE) / bitrateBps;
}

/** How many children those can feed with one stripe each. */
export function slotsIn(streams: number, stripes: number): number {
  return Math.floor(streams * stripes + EPSILON);
}

/** The parts of a slot that are left beyond the whole slots. */
export function partsIn(streams: number, stripes: number): number {
  return slotsIn(streams, stripes * PARTS_A_SLOT) % PARTS_A_SLOT;
}

export function slotsFor(uploadBps: number, bitrateBps: number, stripes: number): number {
  return slotsIn(streamsFor(uploadBps, bitrateBps), stripes);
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
