// How much a channel keeps for viewers who rewind. The operator works out a pod's volume from the same figures.

export const MAX_REWIND_MS = 6 * 3_600_000;
