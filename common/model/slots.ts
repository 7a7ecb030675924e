/** The share of an upload that children may take. The rest pays for catching up and for repairs. */
export const USABLE_SHARE = 0.975;

/** The parts into which a slot is divided, so that the upload that is left after the whole slots can be used too. */
export const PARTS_A_SLOT = 8;

/**
 * The most children that an edge has in one tree. More would give shallower trees, but the last child waits for every
 * copy that is sent before its own.
 */
export const FAN_OUT = 8;

/** A margin for floating-point error, so that rounding in a division costs no slot. */
const EPSILON = 1e-9;

/** The copies of the stream that an upload can send. */
export function streamsFor(uploadBps: number, bitrateBps: number): number {
  return (uploadBps * USABLE_SHARE) / bitrateBps;
}

/** The slots in this many copies of the stream. A slot is the upload that feeds one child with one stripe. */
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

/** Divides an edge's slots evenly among as few trees as the fan-out allows, and returns the count for each tree. */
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
